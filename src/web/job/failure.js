// Saying that something could not be loaded.

import { isGone } from "../api/request.js";
import { button, h } from "../dom.js";
import { retryFailed } from "../state/resources.js";
import { errorNote } from "../words.js";

/** @param {unknown} error */
export function failure(error) {
  if (error === undefined) return null;
  return h("div", { class: "failure" }, errorNote(error), !isGone(error) && button("Try again", retryFailed));
}
