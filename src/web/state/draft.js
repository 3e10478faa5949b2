// New drafts, and the parts of them that several modules name.

/** @import { Draft, Form, Option, Row, Range, Source, Task } from "../types.js" */

export const REPAIR_TASK = "restore";

/** @returns {Draft} */
export function emptyDraft() {
  const download = { format: "", loudness: "" };
  return { recording: "", track: 0, batch: [], task: REPAIR_TASK, forms: {}, download };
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
  const source = { key, name, files: {}, spans: [], values: {} };
  form.sources.push(source);
  return source;
}

/**
 * Turns to another recording. Settings and sources stay; marks and results belong to the last one.
 * @param {Draft} draft
 * @param {string} recording
 */
export function changeRecording(draft, recording) {
  Object.assign(draft, { recording, track: 0, batch: [] });
  for (const form of Object.values(draft.forms)) {
    form.spans = {};
    for (const source of form.sources) source.spans = [];
  }
  dropResults(draft);
}

/** @param {Draft} draft */
export function dropResults(draft) {
  for (const form of Object.values(draft.forms)) dropResult(form);
}

/** @param {Form} form */
export function dropResult(form) {
  form.job = form.ran = form.trial = undefined;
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
