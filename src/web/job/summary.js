// What a job did, in a line.

/** @import { Job, Place } from "../types.js" */
import { isAudio } from "../api/files.js";
import { clock, count, duration, hertz, signed } from "../format.js";
import { REPAIR_TASK } from "../state/draft.js";
import { fileOf } from "../state/lookups.js";
import { state } from "../state/store.js";
import { damageName, listed, taskName } from "../words.js";

/** @type {Record<string, string | undefined>} */
const NOUNS = { clipping: "clipped place", clicks: "click", dropouts: "gap" };
const LOSSLESS = ["wav", "flac"];

/** @param {Job} job */
export function isRepair({ task }) {
  return task === REPAIR_TASK || state.server.stages.some(({ step }) => step === task);
}

/**
 * What a repair changed. Empty if it changed nothing.
 * @param {Job} job
 * @param {Place[]} [places] Its repairs, if they are to be counted.
 */
export function repairsMade({ task, report, warnings, outputs }, places) {
  return state.server.stages.flatMap(({ damage, step, optional }) => {
    if (places && !optional) {
      const number = places.filter(({ kind }) => kind === damage).length;
      if (number) return count(number, NOUNS[damage] ?? "place");
      // Without markers, the places of `restore` lack the gaps that it was given.
      return !outputs.markers && report?.steps?.includes(step) ? damageName(damage) : [];
    }
    const isIdle = warnings.some(({ code }) => [`no-${damage}`, "silent-noise-sample"].includes(code));
    if (!(report?.steps?.includes(step) ?? (task === step && !isIdle))) return [];
    const { frequency, tones = [] } = report?.[damage] ?? {};
    if (tones.length > 1) return count(tones.length, "tone");
    return damageName(damage) + (frequency ? ` at ${hertz(frequency)}` : "");
  });
}

/**
 * What the options of the output did to the sound of a repair, as a sentence. Empty if they did nothing.
 * @param {Job} job
 */
export function outputChanges({ config: { output }, report, inputs, outputs: { restored } }) {
  const { value: input } = fileOf(inputs.audio);
  const gain = report?.output_gain_db ?? 0;
  const bits = output.sample_format?.match(/^s(\d+)$/)?.[1];
  const isLossy = output.format !== "source" && !LOSSLESS.includes(output.format);
  const changes = [
    Math.abs(gain) >= 0.05 && `turned ${gain > 0 ? "up" : "down"} by ${Math.abs(gain).toFixed(1)} dB`,
    report?.limiter_reduction_db > 0 && "limited",
    input &&
      isAudio(restored) &&
      restored.sample_rate !== input.sample_rate &&
      `resampled to ${restored.sample_rate / 1000} kHz`,
    (output.channels ?? "source") !== "source" && `made ${output.channels}`,
    bits && `written with ${bits} bits`,
    isLossy && `coded as ${output.format.toUpperCase()}`,
    output.format === "source" && !report?.output_copied && "written anew in its own format",
  ].filter((change) => typeof change === "string");
  return changes.length ? `It was ${listed(changes)}.` : "";
}

/** @param {Job} job One that is no repair. */
export function headlineOf({ task, outputs, report }) {
  const parts = (/** @type {string} */ family) =>
    Object.keys(outputs).filter((name) => name.startsWith(`${family}.`)).length;
  if (outputs.mixed) return `Mixed ${count(Object.keys(report?.tracks).length, "track")}`;
  if (parts("source")) return `Separated ${count(parts("source"), "source")}`;
  if (parts("component")) return `Found ${count(parts("component"), "component")}`;
  if (parts("restored")) return `Processed ${count(parts("restored"), "track")}`;
  if (outputs.model) return `Learnt a model from ${duration(report?.seconds)} of sound`;
  return `${taskName(task)} finished`;
}

/**
 * What a mix did with one of its tracks.
 * @param {Record<string, any>} track Its part of the report.
 */
export function trackFacts({ offset_seconds: offset, drift_ppm: drift, gain_db: gain, steps = [] }) {
  const repaired = state.server.stages.filter(({ step }) => steps.includes(step));
  return [
    `Starts at ${clock(offset, 3)}`,
    Math.abs(drift) >= 1 && `drift ${signed(drift, 0)} ppm`,
    Math.abs(gain) >= 0.05 && `${signed(gain)} dB`,
    steps.includes("debleed") && "bleed removed",
    repaired.length > 0 && `repaired ${listed(repaired.map(({ damage }) => damageName(damage)))}`,
  ]
    .filter(Boolean)
    .join(" · ");
}
