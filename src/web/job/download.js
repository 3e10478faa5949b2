// The button that saves an output.

import { download } from "../api/files.js";
import { h } from "../dom.js";
import { size } from "../format.js";
import { icon, iconButton } from "../icons.js";

/**
 * @param {{ url: string, name: string, bytes?: number }} file
 * @param {(error: unknown) => void} onError
 * @param {{ label: string } | { name: string }} look With only a `name`, the button is just an icon.
 */
export function downloadButton(file, onError, look) {
  const element =
    "label" in look
      ? h("button", { type: "button", title: file.name }, icon("download"), look.label)
      : iconButton("download", `Download ${look.name}`);
  if ("label" in look && file.bytes !== undefined) element.append(h("small", {}, size(file.bytes)));
  element.addEventListener("click", async () => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = "true";
    await download(file).catch(onError);
    element.ariaDisabled = null;
  });
  return element;
}
