// The form of Repair, and the repairs of an episode: for each of the server's stages, what was found, its switch and its settings.

/** @import { Finding, Place, Stage } from "../types.js" */
/** @import { Child } from "../dom.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { h } from "../dom.js";
import { count, hertz, title } from "../format.js";
import { failure } from "../job/failure.js";
import { stepper } from "../job/verdict.js";
import { setValue } from "../state/draft.js";
import { analysis, currentResult, placesOf, recording } from "../state/lookups.js";
import { merged } from "../state/places.js";
import { isInUse } from "../state/relevance.js";
import { colourOfDamage, isOn, stagesUsing, switchStage } from "../state/stages.js";
import { currentBatch, currentForm, currentTask, edit, state } from "../state/store.js";
import { damageName, listed, prose } from "../words.js";
import { optionField } from "./fields.js";

/** @type {Record<string, string | undefined>} */
const ADVICE = {
  clicks: "Accept them in the result's review, or raise the sensitivity.",
  dropouts: "Listen, and mark as gaps those to fill.",
};

/** @type {Record<string, string | undefined>} */
const CHANNEL_FAULTS = { "dead-channel": "one is silent", "inverted-channel": "one is upside down" };

/**
 * Whether this form shows an option in its own way.
 * @param {string} name
 */
export function isRepairField(name) {
  return name === "skip" || name === "include" || stagesUsing(name).length > 0;
}

/** @param {Mistakes} mistakes */
export function repairFields(mistakes) {
  const { value: job, done } = analysis();
  const found = placesOf(job, recording().value);
  const report = found.value && job?.report;
  const shared = currentTask().options.filter(
    ({ name }) => stagesUsing(name).length > 1 || name === "content",
  );
  return h(
    "div",
    { class: "findings", "aria-busy": `${!done || !found.done}` },
    failure(found.error),
    ...state.server.stages.map((stage) => {
      const places = found.value?.places.filter(({ kind }) => kind === stage.damage) ?? [];
      // Hum or noise may show only once the other damage is repaired, so the result's finding comes first.
      const later = stage.optional && currentResult()?.report?.[stage.damage];
      return stageRow(stage, later?.found ? later : report?.[stage.damage], places, mistakes);
    }),
    channelRow(report?.reasons ?? []),
    h(
      "div",
      { class: "stack shared" },
      ...shared.map((option) => optionField(withGuess(option, report?.content), mistakes)),
    ),
  );
}

/**
 * Gives the option `content` a help text that says what the analysis took the recording for.
 * @param {import("../types.js").Option} option
 * @param {Record<string, number> | undefined} shares
 */
function withGuess(option, shares) {
  if (option.name !== "content" || !shares) return option;
  /** @type {Record<string, string>} */
  const names = {
    speech: "speech",
    music: "music",
    both: "speech over music",
    neither: "neither speech nor music",
  };
  const [[most]] = Object.entries(shares).sort((a, b) => b[1] - a[1]);
  const description = `This sounds like ${names[most]}. If that is wrong, choose: speech keeps only the voice, and music keeps all that is played.`;
  return { ...option, description };
}

/**
 * @param {Stage} stage
 * @param {Finding | undefined} finding
 * @param {Place[]} found
 * @param {Mistakes} mistakes
 */
function stageRow(stage, finding, found, mistakes) {
  const { damage } = stage;
  const task = currentTask();
  const form = currentForm();
  const suspected = merged(finding?.suspected?.places ?? [], recording().value?.sample_rate ?? 1, damage);
  const settings = task.options.filter(
    ({ name, kind }) =>
      stage.options.includes(name) &&
      stagesUsing(name).length === 1 &&
      name !== "content" &&
      isInUse(task, form, name) &&
      !(kind === "spans" && (currentBatch() || !task.recording)),
  );
  const tones = finding?.tones?.map(({ frequency }) => hertz(frequency)) ?? [];
  const amount = finding && amountOf(finding, found);
  const advice = finding?.suspected && (ADVICE[damage] ?? `${prose(finding.suspected.advice)}.`);
  const doubts =
    suspected.length > 0 &&
    stepper(`${count(suspected.length, "place")} in doubt`, suspected, 0, { class: "link" });
  return row(
    { name: damage, checked: isOn(task, form, stage), turn: (on) => switchStage(task, form, stage, on) },
    amount &&
      (found.length
        ? stepper(amount, found, 0, { class: "chip" })
        : h("span", { class: finding.found ? "chip" : "muted" }, amount)),
    tones.length > 1 && h("p", { class: "help" }, `At ${listed(tones)}.`),
    advice && h("p", { class: "help" }, doubts, doubts && ". ", advice),
    damage === "noise" && isOn(task, form, stage) && networkNote(),
    ...settings.map((option) => optionField(option, mistakes)),
  );
}

/** Null if the server does not say whether it has the network. */
function networkNote() {
  const { networks } = state.server;
  if (!networks) return null;
  const text = networks.includes("deepfilternet3")
    ? "This server has the network DeepFilterNet3 for speech."
    : "Speech comes out cleaner if the server's operator adds the network DeepFilterNet3.";
  return h("p", { class: "help" }, text);
}

/**
 * A fault of the channels is mended as the result is written, so its switch sets an option of the output.
 * @param {string[]} reasons
 */
function channelRow(reasons) {
  const faults = reasons.flatMap((reason) => CHANNEL_FAULTS[reason] ?? []);
  if (faults.length === 0) return null;
  const form = currentForm();
  const channels = form.values["output/channels"] ?? "source";
  const turn = (/** @type {boolean} */ on) => setValue(form, "output/channels", on ? "stereo" : "");
  return row(
    { name: "channels", checked: channels !== "source", turn },
    h("span", { class: "chip" }, faults.join("; ")),
    channels !== "source" &&
      h(
        "p",
        { class: "help" },
        `The result is ${channels}, with silent channels left out and inverted ones turned.`,
      ),
  );
}

/**
 * @param {{ name: string, checked: boolean, turn: (on: boolean) => void }} control
 * @param {Child} amount
 * @param {...Child} details
 */
function row({ name, checked, turn }, amount, ...details) {
  const label = name === "hum" ? "Hum, tones" : title(damageName(name));
  const onchange = (/** @type {{ target: HTMLInputElement }} */ { target }) =>
    edit(() => turn(target.checked));
  const control = h("input", { type: "checkbox", role: "switch", checked, onchange });
  return h(
    "div",
    { class: "finding", role: "group", "aria-label": label, "data-colour": colourOfDamage(name) },
    h("div", { class: "row spread" }, h("label", { class: "row" }, control, h("b", {}, label)), amount),
    ...details,
  );
}

/**
 * @param {Finding} finding
 * @param {Place[]} places
 */
function amountOf(finding, places) {
  const { found, snr_db: snr, decay_seconds: decay, spread_db: spread, tones = [] } = finding;
  if (!found) return "none found";
  if (tones.length > 1) return count(tones.length, "tone");
  if (finding.frequency) return `at ${hertz(finding.frequency)}`;
  if (decay) return `${decay.toFixed(1)} s long`;
  if (spread) return `${spread.toFixed(0)} dB apart`;
  if (typeof snr === "number")
    return snr < 1 ? "as loud as the sound" : `${snr.toFixed(0)} dB under the sound`;
  return places.length ? count(places.length, "place") : "found";
}
