// New drafts, what in them belongs to a recording, and the parts of them that several modules name.

/** @import { Draft, Form, Option, Row, Range, Source, Task } from "../types.js" */

export const REPAIR_TASK = "restore";

/** The server fills in the options on the right according to the one on the left. */
const FOLLOWERS = new Map([
  ["quality", /^params\//],
  ["method", /^params\//],
  ["output/format", /^output\/(sample_format|bitrate_kbps|dither)$/],
  ["output/loudness_lufs", /^output\/(true_peak_dbtp|dither)$/],
]);

/** @returns {Draft} */
export function emptyDraft() {
  return { recording: "", track: 0, batch: null, task: REPAIR_TASK, forms: {} };
}

/**
 * @param {Task} task
 * @returns {Form}
 */
export function emptyForm(task) {
  const form = { values: {}, spans: {}, files: {}, sources: [] };
  const sources = task.families.length === 0 ? 0 : task.recording?.required === false ? 1 : 2;
  while (form.sources.length < sources) addSource(form);
  return form;
}

/** @param {Form} form */
export function addSource(form, name = "") {
  const key = Math.max(0, ...form.sources.map((source) => source.key)) + 1;
  /** @type {Source} */
  const source = { key, name, files: {}, spans: {}, values: {} };
  form.sources.push(source);
  return source;
}

/**
 * Turns to another recording, or to none.
 *
 * The forms are emptied, because they were filled in for the last recording. Three things stay: the form of a task that
 * takes no recording, sources that have files, and a form that was filled in before anything was open.
 * @param {Draft} draft
 * @param {Map<string, Task>} tasks
 * @param {string} recording
 */
export function changeRecording(draft, tasks, recording) {
  const hadOwner = Boolean(draft.recording || draft.batch);
  for (const [name, form] of Object.entries(draft.forms)) {
    const task = tasks.get(name);
    if (!task?.recording || (!hadOwner && !form.run)) continue;
    const fresh = emptyForm(task);
    const taught = task.recording.required && form.sources.filter(({ files }) => Object.keys(files).length);
    if (taught && taught.length) {
      for (const source of taught) source.spans = {};
      fresh.sources = taught;
    }
    draft.forms[name] = fresh;
  }
  Object.assign(draft, { recording, track: 0, original: undefined, batch: null });
}

/** @param {Form} form */
export function dropResults(form) {
  form.run = form.kept = form.trial = form.review = form.download = undefined;
}

/**
 * Sets an option, and drops the values that the server had filled in to suit its old value.
 * @param {Form} form
 * @param {string} path
 * @param {string} text Empty for the default.
 */
export function setValue(form, path, text) {
  if (text) form.values[path] = text;
  else delete form.values[path];
  const outdated = form.filledIn?.filter((other) => FOLLOWERS.get(path)?.test(other)) ?? [];
  for (const other of outdated) delete form.values[other];
  form.filledIn &&= form.filledIn.filter((other) => other !== path && !outdated.includes(other));
}

/** @param {Form} form */
export function downloadOf(form) {
  return form.download ?? { format: "", loudness: "", warnings: [], errors: [] };
}

/**
 * What a task calls its sources.
 * @param {Task} task
 */
export function sourceNoun({ families }) {
  return families.length === 1 ? families[0].name : "source";
}

/**
 * @param {Task} task
 * @param {Source} source
 */
export function sourceName(task, source) {
  return source.name.trim() || `${sourceNoun(task)} ${source.key}`;
}

/**
 * The options that hold a value, with those of groups.
 * @param {Option[]} options
 * @returns {Option[]}
 */
export function leaves(options) {
  return options.flatMap((option) => (option.kind === "group" ? leaves(option.children) : option));
}

/**
 * With as many decimals as tell one sample from the next.
 * @param {Range} range
 * @param {number} rate
 * @returns {Row}
 */
export function rowOf({ start, end }, rate) {
  const text = (/** @type {number} */ sample) =>
    String(Number((sample / rate).toFixed(Math.ceil(Math.log10(rate)) + 1)));
  return { start: text(start), end: text(end) };
}

/**
 * @param {Form} form
 * @param {string} path Of an option with several choices.
 */
export function chosen(form, path) {
  return (form.values[path] ?? "").split(" ").filter(Boolean);
}

/**
 * @param {Form} form
 * @param {string} path
 * @param {string} choice
 * @param {boolean} isChosen
 */
export function choose(form, path, choice, isChosen) {
  const others = chosen(form, path).filter((other) => other !== choice);
  form.values[path] = (isChosen ? [...others, choice] : others).sort().join(" ");
}
