// Sources or components, played together with solo and mute.

/** @import { AudioFile, Job } from "../types.js" */
/** @import { Deck } from "../deck/deck.js" */
import { save } from "../actions/saving.js";
import { button, fill, h, toggle } from "../dom.js";
import { sourceColour } from "../format.js";
import { iconButton } from "../icons.js";
import { partNames } from "../state/marks.js";
import { gainOf, listeningChoice } from "./listening.js";
import { trackFacts } from "./summary.js";

/**
 * @param {Deck} deck
 * @param {Job} job
 * @param {[string, AudioFile][]} outputs
 * @param {{ name: string, before: AudioFile }[]} talkers If each output was made from a track of its own.
 * @param {AbortSignal} signal
 */
export function mix(deck, job, outputs, talkers, signal) {
  const { recording, timeline } = deck;
  const parts = partNames();
  const strips = outputs
    .map(([output, file]) => {
      const [, family = "", part = output] = output.match(/^(.*?)\.(.*)$/) ?? [];
      const index = parts.includes(part) ? parts.indexOf(part) : parts.length;
      const before = talkers.find(({ name }) => name === part)?.before;
      const traces = { before: before && timeline.trace({ file: before }), after: timeline.trace({ file }) };
      return {
        output,
        name: ["", "source", "restored"].includes(family) ? part : `${family} ${part}`,
        index,
        file,
        before,
        traces,
        trace: traces.after,
        canvas: h("canvas"),
        colour: sourceColour(index),
        inSight: false,
        solo: false,
        // The others add up to the recording; a dry source is a second version of one of them.
        muted: family === "dry",
      };
    })
    .sort((a, b) => Number(a.muted) - Number(b.muted) || a.index - b.index);
  const room = gainOf(-Math.max(0, job.report?.peak_dbfs ?? 0));
  // The timeline of an episode is its mix, and the lanes are the tracks that went into that.
  const isEpisode = job.outputs.mixed !== undefined;
  const [first, second] = isEpisode
    ? ["Mix", "Tracks"]
    : talkers.length
      ? ["Before", "After"]
      : ["Original", "Mix"];

  const present = () => {
    const soloed = strips.filter((strip) => strip.solo);
    const chosen = soloed.length ? soloed : strips.filter((strip) => !strip.muted);
    const isBefore = choice.value === first;
    const audible = isBefore && !talkers.length ? [] : chosen;
    for (const strip of strips) {
      strip.canvas.classList.toggle("silent", !audible.includes(strip) && !(isEpisode && isBefore));
      strip.trace = (isBefore && strip.traces.before) || strip.traces.after;
    }
    const inputGain = isBefore ? room * gainOf(isEpisode ? 0 : (job.report?.output_gain_db ?? 0)) : 0;
    const inputs = talkers.length
      ? strips.flatMap((strip) =>
          strip.before ? { file: strip.before, gain: chosen.includes(strip) ? inputGain : 0 } : [],
        )
      : [{ file: recording, gain: inputGain }];
    const results = strips.map((strip) => ({
      file: strip.file,
      gain: !isBefore && chosen.includes(strip) ? room : 0,
    }));
    // The tracks of talkers have no recording in common, so the first that is heard stands for them.
    const shown = audible.length === 1 || talkers.length ? audible[0] : undefined;
    deck.present([...inputs, ...results], {
      trace: shown?.trace ?? timeline.original,
      colour: "--wave",
    });
  };
  const choices = [
    { label: first, key: "b" },
    { label: second, key: "a" },
  ];
  const choice = listeningChoice(choices, isEpisode ? first : second, present);

  // A decomposition may have dozens of lanes, and only those on the screen are fetched.
  const sight = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      strips.filter((strip) => strip.canvas === target).forEach((strip) => (strip.inSight = isIntersecting));
    }
    timeline.redraw();
  });
  signal.addEventListener("abort", () => sight.disconnect());

  const lanes = strips.map((strip) => {
    const control = (/** @type {string} */ label, /** @type {"solo" | "muted"} */ state) => {
      const attributes = {
        class: `small ${state}`,
        "aria-label": `${label} ${strip.name}`,
        "aria-pressed": `${strip[state]}`,
      };
      return toggle(
        button(label, () => {}, attributes),
        (pressed) => {
          strip[state] = pressed;
          choice.choose(talkers.length ? choice.value : second);
        },
      );
    };
    const download = iconButton("download", `Download ${strip.name}`, () =>
      save([{ job, output: strip.output }]),
    );
    const name = h("span", { class: "name" }, strip.name);
    const head = h(
      "div",
      { class: "row" },
      name,
      control("Solo", "solo"),
      control("Mute", "muted"),
      download,
    );
    sight.observe(strip.canvas);
    const track = isEpisode && job.report?.tracks[strip.name];
    const facts = track && h("p", { class: "help" }, trackFacts(track));
    return h("div", { class: "lane", "data-colour": strip.colour }, head, facts, strip.canvas);
  });
  timeline.lanes = strips;
  fill(timeline.laneArea, ...lanes);
  fill(deck.switches, choice.element);
  present();
}
