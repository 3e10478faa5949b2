// A repair against its input: before, after, and only what changed.

/** @import { AudioFile, Job } from "../types.js" */
/** @import { Deck } from "../deck/deck.js" */
/** @import { Picture } from "../deck/timeline.js" */
import { loudness } from "../api/files.js";
import { fill, h } from "../dom.js";
import { signed } from "../format.js";
import { gainOf, listeningChoice } from "./listening.js";

/**
 * @param {Deck} deck
 * @param {Job} job
 * @param {AudioFile} restored
 * @param {AbortSignal} signal
 * @returns {Promise<() => void>} Plays the selection before, and then after.
 */
export async function compare(deck, job, restored, signal) {
  const { recording, timeline } = deck;
  const [before, after] = await Promise.all([loudness(recording, signal), loudness(restored, signal)]);
  const gainDb = job.report?.output_gain_db ?? 0;
  const louderBy =
    before.integrated_lufs === null || after.integrated_lufs === null
      ? null
      : after.integrated_lufs - before.integrated_lufs;

  const traces = {
    before: timeline.original,
    after: timeline.trace({ file: restored }),
    difference: timeline.trace({ file: restored, minus: { file: recording, gainDb } }),
  };
  /** @type {Record<string, Picture>} */
  const pictures = {
    Before: { trace: traces.before, colour: "--wave" },
    After: {
      trace: traces.after,
      colour: "--accent",
      original: { trace: traces.before, gain: gainOf(gainDb) },
    },
    Difference: { trace: traces.difference, colour: "--accent" },
  };

  const present = () => {
    const matching = match.checked ? gainOf(-(louderBy ?? 0)) : 1;
    // Restored peaks may pass full scale. All three are turned down alike, so that the browser does not clip them again.
    const peaks = [gainOf(before.peak_dbfs ?? 0), matching * gainOf(after.peak_dbfs ?? 0)];
    const room = 1 / Math.max(1, ...peaks);
    /** @type {Record<string, number[]>} */
    const mixes = {
      Before: [1, 0],
      After: [0, matching],
      Difference: [-matching * gainOf(gainDb), matching],
    };
    const tracks = [recording, restored].map((file, index) => ({
      file,
      gain: room * mixes[choice.value][index],
    }));
    deck.present(tracks, { ...pictures[choice.value], alternatives: [traces.before, traces.after] });
    offset.textContent = match.checked && louderBy !== null ? `${signed(-louderBy)} dB` : "";
  };

  const choices = [
    { label: "Before", key: "b" },
    { label: "After", key: "a" },
    { label: "Difference", key: "d" },
  ];
  // A codec or a resampler may have changed the shape, and then there is no difference to take.
  const shapeOf = (/** @type {AudioFile} */ file) => `${file.samples} ${file.channels} ${file.sample_rate}`;
  if (shapeOf(restored) !== shapeOf(recording)) choices.pop();
  const choice = listeningChoice(choices, "After", present);
  const match = h("input", {
    type: "checkbox",
    checked: louderBy !== null,
    disabled: louderBy === null,
    onchange: present,
  });
  const offset = h("span", { class: "muted figures offset" });
  const title =
    louderBy === null
      ? "The audio is too short or too quiet for its loudness to be measured."
      : `Before: ${signed(before.integrated_lufs ?? 0)} LUFS. After: ${signed(after.integrated_lufs ?? 0)} LUFS.`;
  fill(deck.switches, choice.element, h("label", { class: "row", title }, match, "Match loudness", offset));
  present();
  return () => {
    choice.choose("Before");
    deck.playOnce(() => {
      choice.choose("After");
      deck.playOnce();
    });
  };
}
