// The picture of a recording: ruler, waveform, spectrogram, lanes of sources, and an overview.

/** @import { AudioFile, Highlight, Range } from "../types.js" */
/** @import { Source } from "../api/previews.js" */
import { h } from "../dom.js";
import { drawDamage, drawMarks } from "./highlights.js";
import { drawRuler } from "./ruler.js";
import { drawSpectrogram } from "./spectrogram.js";
import { Surface } from "./surface.js";
import { Trace } from "./trace.js";
import { Viewport } from "./viewport.js";
import { Shape, drawLevels } from "./waveform.js";

/**
 * What the waveform and the spectrogram show.
 * @typedef {object} Picture
 * @property {Trace} trace
 * @property {string} colour
 * @property {{ trace: Trace, gain: number }} [original] What `trace` was made from, to show the change.
 * @property {Trace[]} [alternatives] Given room on the level axis, so that it holds still in a comparison.
 */

/** @typedef {{ canvas: HTMLCanvasElement, trace: Trace, colour: string, inSight: boolean }} SourceLane */

export class Timeline {
  /** @type {Highlight[]} */
  damage = [];
  /** @type {Highlight[]} */
  marks = [];
  /** @type {Range | null} */
  selection = null;
  /** @type {SourceLane[]} */
  lanes = [];
  #position = 0;
  #drawingIsDue = false;
  #ruler = h("canvas", { class: "ruler" });
  #waveform = h("canvas", { class: "waveform" });
  #spectrogram = h("canvas", { class: "spectrogram" });
  #overlay = h("canvas", { class: "overlay" });
  #playhead = h("div", { class: "playhead" });

  /**
   * @param {AudioFile} recording
   * @param {number} origin The sample that the ruler starts from.
   * @param {AbortSignal} signal Ends the timeline's life.
   * @param {(error: unknown) => void} onError
   */
  constructor(recording, origin, signal, onError) {
    const redraw = () => this.redraw();
    this.recording = recording;
    this.origin = origin;
    this.listener = { signal, onLoad: redraw, onError };
    this.view = new Viewport(recording.samples, redraw);
    this.everything = new Viewport(recording.samples, redraw);
    this.original = this.trace({ file: recording });
    this.overviewTrace = this.trace({ file: recording });
    /** @type {Picture} */
    this.picture = { trace: this.original, colour: "--wave" };

    const seconds = recording.samples / recording.sample_rate;
    const slider = { role: "slider", tabindex: 0, "aria-label": "Timeline", "aria-valuemax": seconds };
    const layers = [this.#ruler, this.#waveform, this.#spectrogram, this.#overlay];
    this.stage = h("div", { class: "stage", ...slider }, ...layers);
    this.laneArea = h("div", { class: "lanes" });
    this.overview = h("canvas", { class: "overview" });
    const scrolled = h("div", { class: "scrolled" }, this.stage, this.laneArea, this.#playhead);
    this.element = h("div", { class: "timeline", "aria-busy": "true" }, this.overview, scrolled);

    const sizes = new ResizeObserver(redraw);
    sizes.observe(this.stage);
    signal.addEventListener("abort", () => sizes.disconnect());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw, { signal });
  }

  /** @param {Source} source */
  trace(source) {
    return new Trace(source, this.recording.sample_rate, this.listener);
  }

  /** @param {number} sample */
  placePlayhead(sample) {
    const share = this.view.shareOf(sample);
    this.#position = sample;
    this.#playhead.hidden = share < 0 || share > 1;
    this.#playhead.style.left = `${100 * share}%`;
  }

  /** Call this after changing a field. */
  redraw() {
    if (this.#drawingIsDue) return;
    this.#drawingIsDue = true;
    this.element.ariaBusy = "true";
    requestAnimationFrame(() => {
      this.#drawingIsDue = false;
      if (!this.listener.signal.aborted) this.#draw();
    });
  }

  #draw() {
    const { view, picture, recording } = this;
    drawRuler(new Surface(this.#ruler), view, recording.sample_rate, this.origin);
    this.#drawWaveform();
    drawSpectrogram(new Surface(this.#spectrogram), picture.trace, view);
    const overlay = new Surface(this.#overlay);
    drawMarks(overlay, this.marks, view);
    if (this.selection)
      drawMarks(overlay, [{ label: "", colour: "--selection", ranges: [this.selection] }], view);
    this.#drawLanes();
    this.#drawOverview();
    this.placePlayhead(this.#position);
    const traces = [
      picture.trace,
      this.original,
      this.overviewTrace,
      ...this.lanes.map((lane) => lane.trace),
    ];
    this.element.ariaBusy = String(traces.some((trace) => trace.outline.busy || trace.spectrogram.busy));
    this.element.classList.toggle("loading", !picture.trace.outline.whole && picture.trace.outline.busy);
  }

  /** The level axis fits what is in view. */
  #drawWaveform() {
    const { trace, colour, original, alternatives = [] } = this.picture;
    const surface = new Surface(this.#waveform);
    const measure = (/** @type {Trace} */ of, gain = 1) =>
      new Shape(of, this.view, surface.columns, { gain });
    const shape = measure(trace);
    const before = original && measure(original.trace, original.gain);
    const peak = Math.max(shape.peak, before?.peak ?? 0, ...alternatives.map((other) => measure(other).peak));
    const extent = 1.12 * (peak || 1);

    before?.draw(surface, extent, "--wave", before.samples ? 0.8 : 0.3);
    shape.draw(surface, extent, colour);
    if (before) shape.drawShared(before, surface, extent, "--wave");
    drawDamage(surface, this.damage, this.view, trace === this.original ? 0.2 : 0);
    drawLevels(surface, shape.lanes.length, extent);
  }

  /** All at the scale of the recording, so that a quiet source looks quiet. */
  #drawLanes() {
    let extent;
    for (const { canvas, trace, colour } of this.lanes.filter((lane) => lane.inSight)) {
      const surface = new Surface(canvas);
      const measure = (/** @type {Trace} */ of) =>
        new Shape(of, this.view, surface.columns, { mostLanes: 1 });
      extent ??= measure(this.original).peak || 1;
      measure(trace).draw(surface, extent, colour);
    }
  }

  #drawOverview() {
    const surface = new Surface(this.overview);
    const { everything, view } = this;
    const shape = new Shape(this.overviewTrace, everything, surface.columns, { mostLanes: 1 });
    shape.draw(surface, 1.5 * (shape.peak || 1), "--wave", 0.5);
    drawDamage(surface, this.damage, everything, 0);
    if (view.span < view.length) {
      drawMarks(surface, [{ label: "", colour: "--accent", ranges: [view.range] }], everything);
    }
  }
}
