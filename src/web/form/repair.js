// The form of Repair: what was found, each with its switch and its settings.

/** @import { Kind } from "../state/kinds.js" */
/** @import { Finding, Place } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { button, h } from "../dom.js";
import { count, title } from "../format.js";
import { failure } from "../job/failure.js";
import { visit, whereabouts } from "../stage.js";
import { KINDS, isOn, switchKind } from "../state/kinds.js";
import { analysis, currentResult, placesOf, recording } from "../state/lookups.js";
import { merged } from "../state/places.js";
import { currentForm, currentTask, edit, state } from "../state/store.js";
import { prose } from "../words.js";
import { optionField } from "./fields.js";

/** The options that this form shows in its own way. */
export const REPAIR_OPTIONS = ["skip", "include", ...KINDS.flatMap((kind) => kind.settings)];

/** The reasons for a verdict that are no kind of damage. */
const FAULTS = {
  silence: "This recording is silent.",
  "dead-channel": "A channel is silent. To mend that, set Channels under Output to mono or stereo.",
  "inverted-channel": "A channel is upside down. To mend that, set Channels under Output to mono or stereo.",
};

/** @param {Mistakes} mistakes */
export function repairFields(mistakes) {
  const { value: job, error, done } = analysis();
  const listed = placesOf(job, recording().value);
  const report = listed.value && job?.report;
  const isFound = report && KINDS.some(({ name }) => report[name].found || report[name].suspected);
  // What is wrong with the file itself or with its channels, such as a missing end, is in no finding.
  const faults = [
    ...(job?.warnings.filter(({ code }) => code === "damaged-file").map(({ detail }) => prose(detail)) ?? []),
    ...Object.entries(FAULTS).flatMap(([reason, text]) => (report?.reasons?.includes(reason) ? text : [])),
  ];
  const status = report
    ? !isFound && faults.length === 0 && h("p", { class: "sound" }, "No damage was found.")
    : (!done || !listed.done) &&
      h(
        "p",
        { class: "muted" },
        "Looking for damage… ",
        h("span", { "aria-hidden": true }, `${Math.floor(100 * (job?.progress.fraction ?? 0))} %`),
      );
  return h(
    "div",
    { class: "findings", "aria-busy": `${!done || !listed.done}` },
    h("div", { role: "status" }, status, ...faults.map((text) => h("p", { class: "note warning" }, text))),
    failure(error ?? listed.error),
    ...KINDS.map((kind) => {
      const places = listed.value?.places.filter((place) => place.kind === kind.name) ?? [];
      // Hum and noise may show only once the other damage is repaired.
      const later = kind.everywhere && !currentForm().trial && currentResult()?.report?.[kind.name];
      return kindRow(kind, later?.found ? later : report?.[kind.name], places, mistakes);
    }),
  );
}

/**
 * @param {Kind} kind
 * @param {Finding | undefined} finding
 * @param {Place[]} found
 * @param {Mistakes} mistakes
 */
function kindRow(kind, finding, found, mistakes) {
  const form = currentForm();
  const checked = isOn(form, kind);
  const onchange = (/** @type {{ target: HTMLInputElement }} */ { target }) =>
    edit(() => switchKind(form, kind, target.checked));
  const suspected = merged(finding?.suspected?.places ?? [], recording().value?.sample_rate ?? 1, kind.name);
  const settings = currentTask().options.filter(
    ({ name, kind: shape }) =>
      checked && kind.settings.includes(name) && !(shape === "spans" && state.draft.batch.length),
  );
  const isClipped = analysis().value?.report?.clipping.found && isOn(form, KINDS[0]);
  const amount = finding && amountOf(finding, found);
  return h(
    "div",
    { class: "finding", role: "group", "aria-label": title(kind.name), "data-colour": `--${kind.name}` },
    h(
      "div",
      { class: "row spread" },
      h(
        "label",
        { class: "row" },
        h("input", { type: "checkbox", role: "switch", checked, onchange }),
        h("b", {}, title(kind.name)),
      ),
      amount &&
        (found.length
          ? stepper(amount, found)
          : h("span", { class: finding.found ? "chip" : "muted" }, amount)),
    ),
    finding?.suspected &&
      h(
        "p",
        { class: "help" },
        stepper(`${count(suspected.length, "place")} in doubt`, suspected, "link"),
        `. ${adviceOn(kind, finding.suspected.advice)}`,
      ),
    kind.name === "clicks" &&
      checked &&
      isClipped &&
      h("p", { class: "help" }, "More may show once the clipping is repaired."),
    ...settings.map((option) => optionField(option, mistakes)),
  );
}

/**
 * @param {Finding} finding
 * @param {Place[]} places
 */
function amountOf({ found, frequency, snr_db: snr }, places) {
  if (!found) return "none found";
  if (frequency) return `at ${frequency.toFixed(1)} Hz`;
  if (typeof snr === "number")
    return snr < 1 ? "as loud as the sound" : `${snr.toFixed(0)} dB under the sound`;
  return places.length ? count(places.length, "place") : "found";
}

/**
 * @param {Kind} kind
 * @param {string} advice
 */
function adviceOn({ name }, advice) {
  return name === "dropouts" ? "Listen, and mark as gaps those to fill." : `${prose(advice)}.`;
}

/**
 * Each press goes to the next place.
 * @param {string} label
 * @param {Place[]} places
 */
function stepper(label, places, look = "chip") {
  const next = () => visit(places.find(({ start }) => start > whereabouts()) ?? places[0]);
  return button(label, next, { class: look, title: "Go to the next place" });
}
