// Getting a recording to the server: dropped, chosen, or the example.

import { upload } from "./api/files.js";
import { request } from "./api/request.js";
import { byId, errorNote, fill, isAbort } from "./dom.js";
import { ProgressBar } from "./job/progress.js";

const status = byId("opening", HTMLElement);
let uploading = new AbortController();

/** Each recording that arrives becomes the page's address. */
export function attachOpener() {
  const input = byId("file", HTMLInputElement);
  input.addEventListener("change", () => {
    const file = input.files?.[0];
    if (file) void open(file.name, async () => file);
    input.value = "";
  });
  for (const id of ["choose", "choose-another"]) {
    byId(id, HTMLButtonElement).addEventListener("click", () => input.click());
  }
  byId("example", HTMLButtonElement).addEventListener("click", () =>
    open("clipped.wav", async () => (await request("/examples/clipped.wav")).blob()),
  );

  const showTarget = (/** @type {boolean} */ shown) => document.body.classList.toggle("dropping", shown);
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    showTarget(true);
  });
  document.addEventListener("dragleave", (event) => event.relatedTarget ?? showTarget(false));
  document.addEventListener("drop", (event) => {
    const file = event.dataTransfer?.files[0];
    showTarget(false);
    if (!file) return;
    event.preventDefault();
    void open(file.name, async () => file);
  });
}

/**
 * Says why a recording or a job cannot be opened; without an error, clears that.
 * @param {unknown} [error]
 */
export function showOpeningError(error) {
  fill(status, error !== undefined && !isAbort(error) && errorNote(error));
}

/**
 * @param {string} name
 * @param {() => Promise<Blob>} content
 */
async function open(name, content) {
  uploading.abort();
  const attempt = (uploading = new AbortController());
  const bar = new ProgressBar(`Uploading ${name}`, () => attempt.abort());
  fill(status, bar.element);
  try {
    const onProgress = (/** @type {number} */ fraction) => bar.show(fraction);
    const file = new File([await content()], name);
    location.hash = (await upload(file, { audio: true, signal: attempt.signal, onProgress })).id;
  } catch (error) {
    if (attempt === uploading) showOpeningError(error);
  } finally {
    bar.element.remove();
  }
}
