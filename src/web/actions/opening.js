// Getting files to the server: recordings, and the files that go with them.

/** @import { Slot, Source, StoredFile, Upload } from "../types.js" */
import { content, upload } from "../api/files.js";
import { isAbort } from "../dom.js";
import { stem } from "../format.js";
import { navigate } from "../state/address.js";
import { REPAIR_TASK, addSource, changeRecording } from "../state/draft.js";
import { currentForm, currentTask, edit, state, update } from "../state/store.js";
import { isSafeName } from "../state/submission.js";

/**
 * Opens one recording, or several as a batch.
 * @param {File[]} contents
 */
export async function openRecordings(contents) {
  state.arriving[0]?.stop.abort();
  const stop = new AbortController();
  /** @type {Upload[]} */
  const uploads = contents.map(({ name }) => ({ name, fraction: 0, stop }));
  void update(() => Object.assign(state, { arriving: uploads, errors: {} }));
  /** @type {StoredFile[]} */
  const files = [];
  for (const [index, progress] of uploads.entries()) {
    const file = await send(contents[index], true, progress);
    if (file) files.push(file);
  }
  if (state.arriving !== uploads) return;
  void update(() => (state.arriving = uploads.filter(({ error }) => error)));
  if (stop.signal.aborted || files.length === 0) return;
  void navigate(() => {
    const { draft } = state;
    changeRecording(draft, files.length === 1 ? files[0].id : "");
    if (files.length > 1) draft.batch = files.map(({ id }) => ({ file: id, job: "" }));
    if (files.length > 1 || !currentTask().recording) draft.task = REPAIR_TASK;
  });
}

export async function openExample() {
  try {
    await openRecordings([new File([await content("/examples/clipped.wav")], "clipped.wav")]);
  } catch (error) {
    void update(() => (state.errors.opening = error));
  }
}

/** @param {string} field */
export function uploadKey(field) {
  return `${state.draft.task} ${field}`;
}

/**
 * Uploads the file for one input of the form on the screen.
 * @param {File} file
 * @param {Slot} slot
 * @param {Source} [source]
 */
export function attach(file, slot, source) {
  const key = uploadKey(fieldOf(slot, source));
  const { files } = source ?? currentForm();
  state.uploads.get(key)?.stop.abort();
  const progress = { name: file.name, fraction: 0, stop: new AbortController(), done: Promise.resolve() };
  progress.done = send(file, slot.audio, progress).then((stored) => {
    if (!stored || progress.stop.signal.aborted) return update();
    state.uploads.delete(key);
    return edit(() => (files[slot.name] = stored.id));
  });
  void edit(() => {
    delete files[slot.name];
    state.uploads.set(key, progress);
    if (source && !source.name.trim()) nameAfter(source, file.name);
  });
}

/**
 * @param {Slot} slot
 * @param {Source} [source]
 */
export function detach(slot, source) {
  const key = uploadKey(fieldOf(slot, source));
  state.uploads.get(key)?.stop.abort();
  state.uploads.delete(key);
  return edit(() => delete (source ?? currentForm()).files[slot.name]);
}

/**
 * Gives each file a source of its own, using blank ones first.
 * @param {File[]} contents
 */
export function attachSources(contents) {
  const form = currentForm();
  const [slot] = currentTask().families;
  const isBlank = (/** @type {Source} */ source) =>
    !Object.keys(source.files).length && !state.uploads.has(uploadKey(fieldOf(slot, source)));
  for (const file of contents) attach(file, slot, form.sources.find(isBlank) ?? addSource(form));
}

/**
 * @param {Slot} slot
 * @param {Source} [source]
 */
export function fieldOf(slot, source) {
  return source ? `/sources/${source.key}/${slot.name}` : `/inputs/${slot.name}`;
}

/**
 * @param {Source} source
 * @param {string} fileName
 */
function nameAfter(source, fileName) {
  const name = stem(fileName).slice(0, 20);
  const isTaken = currentForm().sources.some((other) => other.name.toLowerCase() === name.toLowerCase());
  if (isSafeName(name) && !isTaken) source.name = name;
}

/**
 * @param {File} file
 * @param {boolean} audio
 * @param {Upload} progress Hears how it goes, and of any failure.
 */
async function send(file, audio, progress) {
  const onProgress = (/** @type {number} */ fraction) => void update(() => (progress.fraction = fraction));
  try {
    return await upload(file, { audio, signal: progress.stop.signal, onProgress });
  } catch (error) {
    if (!isAbort(error)) progress.error = error;
    onProgress(1);
  }
}
