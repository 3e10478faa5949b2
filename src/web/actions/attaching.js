// The files that go with a form: examples, models, tracks and labels.

/** @import { Form, Slot, Source, Upload } from "../types.js" */
import { upload as store } from "../api/files.js";
import { isAbort } from "../dom.js";
import { stem } from "../format.js";
import { addSource } from "../state/draft.js";
import { nameAfter } from "../state/naming.js";
import { currentForm, currentTask, edit, update } from "../state/store.js";

/** @typedef {Map<string, Upload & { done: Promise<unknown> }>} Uploads */

/** @type {WeakMap<Form | Source, Uploads>} */
const uploads = new WeakMap();

/**
 * The files that are on their way for a form or a source, or that did not get there, by input.
 * @param {Form | Source} owner
 * @returns {Uploads}
 */
export function uploadsOf(owner) {
  const own = uploads.get(owner) ?? new Map();
  uploads.set(owner, own);
  return own;
}

/**
 * Uploads the file for one input of the form on the screen.
 * @param {File} content
 * @param {Slot} slot
 * @param {Source} [source]
 */
export function attach(content, slot, source) {
  const form = currentForm();
  const owner = source ?? form;
  const own = uploadsOf(owner);
  own.get(slot.name)?.stop.abort();
  const upload = { content, fraction: 0, stop: new AbortController(), done: Promise.resolve() };
  upload.done = send(upload, slot.audio).then((stored) => {
    if (!stored || upload.stop.signal.aborted) return update();
    own.delete(slot.name);
    return edit(() => (owner.files[slot.name] = stored.id));
  });
  void edit(() => {
    delete owner.files[slot.name];
    own.set(slot.name, upload);
    // A source that has another file keeps its name, so adding a room's response does not rename it.
    if (source && !Object.keys(source.files).length) nameAfter(form, source, stem(content.name));
  });
}

/**
 * @param {Slot} slot
 * @param {Source} [source]
 */
export function detach(slot, source) {
  const form = currentForm();
  const owner = source ?? form;
  uploadsOf(owner).get(slot.name)?.stop.abort();
  uploadsOf(owner).delete(slot.name);
  return edit(() => {
    delete owner.files[slot.name];
    if (source && isBlank(source)) nameAfter(form, source, undefined);
  });
}

/**
 * Gives each file a source of its own, using blank ones first.
 * @param {File[]} contents
 */
export function attachSources(contents) {
  const form = currentForm();
  const [slot] = currentTask().families;
  for (const content of contents) attach(content, slot, form.sources.find(isBlank) ?? addSource(form));
}

/** @param {Source} source */
function isBlank(source) {
  return Object.keys(source.files).length + uploadsOf(source).size === 0;
}

/**
 * @param {Upload} upload Gets the progress, and any error.
 * @param {boolean} audio
 */
export async function send(upload, audio) {
  const onProgress = (/** @type {number} */ fraction) => void update(() => (upload.fraction = fraction));
  try {
    return await store(upload.content, { audio, signal: upload.stop.signal, onProgress });
  } catch (error) {
    if (!isAbort(error)) upload.error = error;
    onProgress(1);
  }
}
