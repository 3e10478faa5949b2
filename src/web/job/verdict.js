// What a recording has, and what a result still has, each in a line.

/** @import { Assessment, Job, Place, Range } from "../types.js" */
/** @import { Places } from "../state/places.js" */
import { button, h } from "../dom.js";
import { count } from "../format.js";
import { visit, whereabouts } from "../stage.js";
import { analysis, subject } from "../state/lookups.js";
import { colourOfDamage, isOn } from "../state/stages.js";
import { currentForm, currentTask, state } from "../state/store.js";
import { damageName, listed, prose } from "../words.js";
import { failure } from "./failure.js";

const SUSPECTED = "suspected-";
/** The gravest first. */
export const VERDICTS = { empty: "Empty", damaged: "Damaged", suspect: "Worth a listen", clean: "Clean" };

/** @param {Assessment["verdict"]} verdict */
export function verdictChip(verdict) {
  return h("b", { class: `chip verdict ${verdict}` }, VERDICTS[verdict]);
}

/** @param {Assessment} assessment */
export function verdictSentence({ verdict, reasons }) {
  if (verdict === "empty") return "This recording is silent.";
  const { sure, doubtful } = splitReasons(reasons);
  const damage = sure.filter((reason) => reason !== "damaged-file");
  const clauses = [
    sure.includes("damaged-file") && "is cut or broken",
    damage.length > 0 && `has ${listed(damage.map(damageName))}`,
    doubtful.length > 0 && `may have ${listed(doubtful.map(damageName))}`,
  ].filter(Boolean);
  return clauses.length ? `It ${clauses.join(", and ")}.` : "No damage was found.";
}

/** The verdict on the open recording, in Repair. */
export function verdictPanel() {
  const { value: job, error, done } = analysis();
  if (error) return failure(error);
  if (!job?.report) {
    const share = h("span", { "aria-hidden": true }, `${Math.floor(100 * (job?.progress.fraction ?? 0))} %`);
    return !done && h("p", { class: "assessment muted", role: "status" }, "Looking for damage… ", share);
  }
  const assessment = /** @type {Assessment} */ (job.report);
  const broken = job.warnings.filter(({ code }) => code === "damaged-file");
  return h(
    "div",
    { class: "stack notes", role: "status" },
    h(
      "p",
      { class: "assessment" },
      verdictChip(assessment.verdict),
      h("span", {}, verdictSentence(assessment)),
    ),
    ...broken.map(({ detail }) =>
      h("p", { class: "note warning" }, prose(detail.replace(/^input `audio`: /, ""))),
    ),
  );
}

/**
 * What a second search found in a result. Null for a task that makes none.
 * @param {Job} job
 * @param {Places} places
 */
export function remainder(job, places) {
  /** @type {Assessment | undefined} */
  const remaining = job.report?.remaining;
  if (!remaining || job.report?.reasons.length + remaining.reasons.length === 0) return null;
  if (remaining.verdict === "empty") return null;
  const { sure, doubtful } = splitReasons(remaining.reasons);
  const chip = (/** @type {string} */ damage, /** @type {Place[]} */ all, prefix = "") => {
    const own = all.filter(({ kind }) => kind === damage);
    const label = prefix + damageName(damage) + (own.length ? ` in ${count(own.length, "place")}` : "");
    const attributes = { class: "chip", "data-colour": colourOfDamage(damage) };
    return own.length ? stepper(label, own, subject().origin, attributes) : h("span", attributes, label);
  };
  const off = state.server.stages
    .filter((stage) => sure.includes(stage.damage) && !isOn(currentTask(), currentForm(), stage))
    .map(({ damage }) => damageName(damage));
  return h(
    "div",
    { class: "row wrap remainder", role: "group", "aria-label": "What remains" },
    h(
      "span",
      { class: "muted" },
      remaining.reasons.length ? "Still there:" : "No damage is found in the result.",
    ),
    ...sure.map((damage) => chip(damage, places.left)),
    ...doubtful.map((damage) => chip(damage, places.suspected, "perhaps ")),
    off.length > 0 && h("span", { class: "muted" }, `The repair of ${listed(off)} is switched off.`),
  );
}

/**
 * The damage that certainly remains in a result, as text. Empty if there is none.
 * @param {Job} job
 */
export function remainderText({ report }) {
  const { sure } = splitReasons(report?.remaining?.reasons ?? []);
  return listed(sure.filter((reason) => reason !== "silence").map(damageName));
}

/**
 * A button that goes to the next place at each press.
 * @param {string} label
 * @param {Range[]} places
 * @param {number} origin The sample of the recording from which they count.
 * @param {Record<string, string>} attributes
 */
export function stepper(label, places, origin, attributes) {
  const next = () => {
    const { start, end } = places.find((place) => origin + place.start > whereabouts()) ?? places[0];
    visit({ start: origin + start, end: origin + end });
  };
  return button(label, next, { title: "Go to the next place", ...attributes });
}

/** @param {string[]} reasons */
function splitReasons(reasons) {
  return {
    sure: reasons.filter((reason) => !reason.startsWith(SUSPECTED)),
    doubtful: reasons.flatMap((reason) =>
      reason.startsWith(SUSPECTED) ? reason.slice(SUSPECTED.length) : [],
    ),
  };
}
