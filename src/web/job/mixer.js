// Sources or components, played together with solo and mute.

/** @import { AudioFile, Job } from "../types.js" */
/** @import { Deck } from "../deck/deck.js" */
import { button, fill, h, toggle } from "../dom.js";
import { sourceColour } from "../format.js";
import { gainOf, listeningChoice } from "./choice.js";
import { downloadButton } from "./download.js";

/**
 * @param {Deck} deck
 * @param {Job} job
 * @param {[string, AudioFile][]} outputs
 * @param {AbortSignal} signal
 */
export function mix(deck, job, outputs, signal) {
  const { recording, timeline } = deck;
  // A source that was marked keeps the colour of its marks.
  const marked = new Map(timeline.marks.map(({ label, colour }) => [`source.${label}`, colour]));
  let coloursUsed = outputs.filter(([name]) => marked.has(name)).length;
  const strips = outputs.map(([name, file]) => ({
    name: name.replace(/^source\./, "").replace(".", " "),
    file,
    canvas: h("canvas"),
    trace: timeline.trace({ file }),
    colour: marked.get(name) ?? sourceColour(coloursUsed++),
    inSight: false,
    solo: false,
    // The others add up to the recording; a dry source is a second version of one of them.
    muted: name.startsWith("dry."),
  }));
  const room = gainOf(-Math.max(0, job.report?.peak_dbfs ?? 0));

  const present = () => {
    const soloed = strips.filter((strip) => strip.solo);
    const chosen = soloed.length ? soloed : strips.filter((strip) => !strip.muted);
    const audible = choice.value === "Original" ? [] : chosen;
    for (const strip of strips) strip.canvas.classList.toggle("silent", !audible.includes(strip));
    const tracks = [
      {
        file: recording,
        gain: choice.value === "Original" ? room * gainOf(job.report?.output_gain_db ?? 0) : 0,
      },
      ...strips.map((strip) => ({ file: strip.file, gain: audible.includes(strip) ? room : 0 })),
    ];
    const { trace, colour } =
      audible.length === 1 ? audible[0] : { trace: timeline.original, colour: "--wave" };
    deck.present(tracks, { trace, colour });
  };
  const choices = [
    { label: "Original", key: "b" },
    { label: "Mix", key: "a" },
  ];
  const choice = listeningChoice(choices, "Mix", present);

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
          choice.value = "Mix";
          present();
        },
      );
    };
    const save = downloadButton(strip.file, (error) => deck.showError(error), { name: strip.name });
    const name = h("span", { class: "name" }, strip.name);
    const head = h("div", { class: "row" }, name, control("Solo", "solo"), control("Mute", "muted"), save);
    const lane = h("div", { class: "lane" }, head, strip.canvas);
    lane.style.setProperty("--colour", `var(${strip.colour})`);
    sight.observe(strip.canvas);
    return lane;
  });
  timeline.lanes = strips;
  fill(timeline.laneArea, ...lanes);
  fill(deck.switches, choice.element);
  present();
}
