// What a job did, in a line.

/** @import { Job, Place } from "../types.js" */
import { count } from "../format.js";
import { REPAIR_TASK } from "../state/draft.js";
import { KINDS } from "../state/kinds.js";

/** @type {Record<string, string>} */
const NOUNS = { clipping: "clipped place", clicks: "click", dropouts: "gap" };

/** @param {Job} job */
export function isRepair({ task }) {
  return task === REPAIR_TASK || KINDS.some(({ step }) => step === task);
}

/**
 * What a repair changed. Empty if it changed nothing.
 * @param {Job} job
 * @param {Place[]} places Its repairs.
 */
export function repairsMade({ task, report }, places) {
  return KINDS.flatMap(({ name, step, everywhere }) => {
    const number = places.filter(({ kind }) => kind === name).length;
    if (!everywhere) return number ? count(number, NOUNS[name]) : [];
    const acted =
      task === step ? (name === "hum" ? report?.hum.found : report?.chosen) : report?.steps?.includes(step);
    if (!acted) return [];
    return name === "hum" ? `hum at ${report?.hum.frequency.toFixed(1)} Hz` : "noise";
  });
}

/**
 * The kinds of damage that were found and stay, as their repair was switched off.
 * @param {Job} job
 */
export function skipped({ config, report }) {
  return KINDS.filter(({ name, step }) => config.skip?.includes(step) && report?.[name].found).map(
    ({ name }) => name,
  );
}

/** @param {string[]} items */
export function listed(items) {
  return new Intl.ListFormat("en-GB").format(items);
}
