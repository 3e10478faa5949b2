// The API key: asked for when the server wants one, and forgotten when the tab closes.

import { byId, fill, prose } from "../dom.js";

const STORAGE_NAME = "wavemend-key";
const dialog = byId("key-dialog", HTMLDialogElement);
const input = byId("key", HTMLInputElement);
const forget = byId("forget-key", HTMLButtonElement);

let key = withStorage((storage) => storage.getItem(STORAGE_NAME)) ?? null;
/** @type {Promise<boolean> | null} */
let question = null;

forget.hidden = key === null;
forget.addEventListener("click", () => {
  withStorage((storage) => storage.removeItem(STORAGE_NAME));
  location.replace(location.pathname);
});
byId("key-cancel", HTMLButtonElement).addEventListener("click", () => dialog.close());

export function currentKey() {
  return key;
}

/**
 * Resolves to whether a key was given. Requests that are refused together share one question.
 * @param {string} refusal The server's words.
 * @returns {Promise<boolean>}
 */
export function askForKey(refusal) {
  question ??= new Promise((resolve) => {
    fill(byId("key-error", HTMLElement), key !== null && prose(refusal));
    dialog.returnValue = input.value = "";
    dialog.showModal();
    dialog.onclose = () => {
      question = null;
      if (dialog.returnValue) remember(input.value.trim());
      resolve(dialog.returnValue !== "");
    };
  });
  return question;
}

/** @param {string} secret */
function remember(secret) {
  key = secret;
  forget.hidden = false;
  withStorage((storage) => storage.setItem(STORAGE_NAME, secret));
}

/**
 * Browsers that block site data throw here. The key then lasts until the page is left.
 * @template T
 * @param {(storage: Storage) => T} use
 */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
