// The lists of spans in the form on the screen, which the timeline draws and adds to.

/** @import { Highlight, Range, Row, Source } from "../types.js" */
import { sourceColour } from "../format.js";
import { labelOf } from "../words.js";
import { leaves, rowOf, sourceName } from "./draft.js";
import { currentResult, recording } from "./lookups.js";
import { isInUse } from "./relevance.js";
import { currentForm, currentTask, edit } from "./store.js";
import { readSpan } from "./submission.js";

/**
 * @typedef {object} List
 * @property {string} field
 * @property {string} option
 * @property {Source} [source] If it is one source's.
 * @property {string} label
 * @property {string} colour
 * @property {Row[]} rows
 * @property {(row: Row) => void} add
 */

/** @type {Record<string, string | undefined>} */
const COLOURS = { protect: "--protect", noise_spans: "--noise" };

/** @returns {List[]} */
export function spanLists() {
  const task = currentTask();
  const form = currentForm();
  return leaves(task.options).flatMap(({ name, path, kind }) => {
    if (!isInUse(task, form, path)) return [];
    if (kind === "spans-by-source") {
      return form.sources.map((source) => ({
        field: `/sources/${source.key}/${path}`,
        option: name,
        source,
        label: sourceName(task, source) + (name === "solos" ? " alone" : ""),
        colour: colourOf(source),
        rows: source.spans[path] ?? [],
        add: (/** @type {Row} */ row) => void (source.spans[path] ??= []).push(row),
      }));
    }
    if (kind !== "spans") return [];
    return {
      field: `/config/${path}`,
      option: name,
      label: labelOf(name),
      colour: COLOURS[name] ?? "--dropouts",
      rows: form.spans[path] ?? [],
      add: (/** @type {Row} */ row) => void (form.spans[path] ??= []).push(row),
    };
  });
}

/** @param {string} field */
export function spanList(field) {
  return spanLists().find((list) => list.field === field);
}

/**
 * @param {List} list
 * @param {Range} range In samples of the recording.
 * @param {string} [kind] The damage that it is about, if not all.
 */
export function mark(list, range, kind) {
  const rate = recording().value?.sample_rate;
  if (rate) void edit(() => list.add({ ...rowOf(range, rate), ...(kind && { kind }) }));
}

/**
 * Takes a range out of some of a list's rows. What they cover on either side of it stays.
 * @param {List} list
 * @param {Row[]} rows
 * @param {Range} range
 */
export function unmark(list, rows, range) {
  const rate = recording().value?.sample_rate;
  if (!rate) return;
  const hole = rowOf(range, rate);
  void edit(() => {
    for (const row of rows) {
      const { start, end } = rangeOf(row) ?? range;
      const before = start < range.start ? [{ ...row, end: hole.start }] : [];
      const after = end > range.end ? [{ ...row, start: hole.end }] : [];
      list.rows.splice(list.rows.indexOf(row), 1, ...before, ...after);
    }
  });
}

/**
 * The samples that a row covers, or null if it would not be accepted.
 * @param {Row} row
 */
export function rangeOf(row) {
  const { value: audio } = recording();
  if (!audio) return null;
  try {
    const { start, end } = readSpan(row, audio);
    return { start: Math.round(start * audio.sample_rate), end: Math.round(end * audio.sample_rate) };
  } catch {
    return null;
  }
}

/**
 * @param {number} origin Where the timeline starts in the recording.
 * @returns {Highlight[]}
 */
export function highlights(origin) {
  const lists = spanLists().map(({ label, colour, rows }) => {
    const ranges = rows.flatMap((row) => rangeOf(row) ?? []);
    return {
      label,
      colour,
      ranges: ranges.map(({ start, end }) => ({ start: start - origin, end: end - origin })),
    };
  });
  return lists.filter(({ ranges }) => ranges.length);
}

/** The names of the result's sources or components, in the order in which its plots colour them. */
export function partNames() {
  const job = currentResult();
  if (Array.isArray(job?.report?.sources)) return /** @type {string[]} */ (job.report.sources);
  const outputs = Object.entries(job?.outputs ?? {}).filter(
    ([name, file]) => file.sample_rate && name !== "mixed",
  );
  const names = new Set(outputs.map(([name]) => name.slice(name.indexOf(".") + 1)));
  return [...names].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
}

/**
 * That of its lane, once it has one.
 * @param {Source} source
 */
export function colourOf(source) {
  const task = currentTask();
  const lanes = partNames();
  const lane = (/** @type {Source} */ of) => lanes.indexOf(sourceName(task, of));
  const others = currentForm().sources.filter((other) => lane(other) < 0);
  return sourceColour(lane(source) >= 0 ? lane(source) : lanes.length + others.indexOf(source));
}
