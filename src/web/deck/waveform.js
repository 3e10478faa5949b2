// Drawing waveforms, from an hour's outline down to single samples.

/** @import { Surface } from "./surface.js" */
/** @import { Outline, Trace } from "./trace.js" */
/** @import { Viewport } from "./viewport.js" */
import { signed } from "../format.js";

/** More channels than this share one lane. */
const MOST_LANES = 4;
/** Samples get dots once they are this many pixels apart. */
const DOT_SPACING = 7;

/** @typedef {{ lows: Float32Array, highs: Float32Array }} Columns */
/** @typedef {{ middle: number, height: number, scale: number }} Lane */

/** One signal in the present view, measured column by column. */
export class Shape {
  /**
   * @param {Trace} trace
   * @param {Viewport} view
   * @param {number} columns
   * @param {{ gain?: number, mostLanes?: number }} [options]
   */
  constructor({ outline }, view, columns, { gain = 1, mostLanes = MOST_LANES } = {}) {
    outline.want(view.range, columns);
    const pieces = [outline.latest, outline.whole].flatMap((piece) => piece ?? []);
    const channels = (pieces[0]?.lows ?? []).map((_, channel) => channel);
    this.view = view;
    this.gain = gain;
    /** The channels of each lane. */
    this.groups = channels.length > mostLanes ? [channels] : channels.map((channel) => [channel]);
    this.lanes = this.groups.map((group) => measure(pieces, group, view, columns, gain));
    const { start, end } = view.range;
    this.samples = pieces.find((piece) => piece.exact && piece.start <= start && piece.end >= end);
    if (view.span > columns) this.samples = undefined;
  }

  get peak() {
    return Math.max(0, ...this.lanes.map(({ lows, highs }) => Math.max(-Math.min(...lows), ...highs)));
  }

  /**
   * @param {Surface} surface
   * @param {number} extent The sample value at the top of a lane.
   * @param {string} colour
   */
  draw(surface, extent, colour, opacity = 1) {
    const context = surface.ink(colour, opacity);
    lanes(surface, this.lanes.length, extent).forEach((lane, index) => {
      if (!this.samples) return fillColumns(surface, lane, this.lanes[index]);
      for (const channel of this.groups[index]) this.#drawSamples(context, surface.width, lane, channel);
    });
  }

  /**
   * Draws only where this and `other` agree, so that what one of them adds keeps the colour below.
   * @param {Shape} other
   * @param {Surface} surface
   * @param {number} extent
   * @param {string} colour
   */
  drawShared(other, surface, extent, colour) {
    if (this.samples || other.lanes.length !== this.lanes.length) return;
    surface.ink(colour);
    lanes(surface, this.lanes.length, extent).forEach((lane, index) => {
      const own = this.lanes[index];
      const others = other.lanes[index];
      const lows = own.lows.map((low, column) => Math.max(low, others.lows[column]));
      const highs = own.highs.map((high, column) => Math.min(high, others.highs[column]));
      fillColumns(surface, lane, { lows, highs });
    });
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {number} width
   * @param {Lane} lane
   * @param {number} channel
   */
  #drawSamples(context, width, { middle, scale }, channel) {
    const { start, end, lows } = /** @type {Outline} */ (this.samples);
    const line = new Path2D();
    const dots = new Path2D();
    const visible = this.view.range;
    for (let sample = Math.max(start, visible.start - 1); sample < Math.min(end, visible.end + 1); sample++) {
      const x = this.view.shareOf(sample + 0.5) * width;
      const y = middle - scale * this.gain * lows[channel][sample - start];
      line.lineTo(x, y);
      dots.moveTo(x, y);
      dots.arc(x, y, 2.5, 0, 2 * Math.PI);
    }
    context.lineWidth = 1.5;
    context.lineJoin = "round";
    context.stroke(line);
    if (width / this.view.span >= DOT_SPACING) context.fill(dots);
  }
}

/**
 * Lines at silence and at a round level, in each of `count` lanes.
 * @param {Surface} surface
 * @param {number} count
 * @param {number} extent
 */
export function drawLevels(surface, count, extent) {
  const decibels = Math.min(0, 6 * Math.floor((20 * Math.log10(0.97 * extent)) / 6));
  for (const { middle, height, scale } of lanes(surface, count, extent)) {
    const reach = scale * 10 ** (decibels / 20);
    const context = surface.ink("--muted", 0.35);
    for (const y of [middle - reach, middle, middle + reach])
      context.fillRect(0, Math.round(y), surface.width, 1);
    const y = Math.max(middle - reach, middle - height / 2 + 8);
    const text = `${signed(decibels, 0)} dBFS`;
    surface.label(text, surface.width - context.measureText(text).width - 7, y, {
      colour: "--muted",
      ground: "--well",
    });
  }
}

/**
 * @param {Surface} surface
 * @param {number} count
 * @param {number} extent
 * @returns {Lane[]}
 */
function lanes(surface, count, extent) {
  const height = surface.height / count;
  const scale = height / 2 / extent;
  return Array.from({ length: count }, (_, index) => ({ middle: (index + 0.5) * height, height, scale }));
}

/**
 * The extremes of `channels` in each column of the view, from the first piece that covers it.
 * @param {Outline[]} pieces
 * @param {number[]} channels
 * @param {Viewport} view
 * @param {number} columns
 * @param {number} gain
 * @returns {Columns}
 */
function measure(pieces, channels, view, columns, gain) {
  const lows = new Float32Array(columns);
  const highs = new Float32Array(columns);
  const step = view.span / columns;
  for (let column = 0; column < columns; column++) {
    const middle = view.start + (column + 0.5) * step;
    const piece = pieces.find(({ start, end }) => start <= middle && middle < end);
    if (!piece) continue;
    const count = piece.lows[0].length;
    const edge = (/** @type {number} */ side) =>
      Math.round(((middle + (side * step) / 2 - piece.start) * count) / (piece.end - piece.start));
    const first = Math.max(0, Math.min(edge(-1), count - 1));
    let low = Infinity;
    let high = -Infinity;
    for (let index = first; index < Math.min(count, Math.max(edge(1), first + 1)); index++) {
      for (const channel of channels) {
        low = Math.min(low, gain * piece.lows[channel][index]);
        high = Math.max(high, gain * piece.highs[channel][index]);
      }
    }
    [lows[column], highs[column]] = [low, high];
  }
  return { lows, highs };
}

/**
 * @param {Surface} surface
 * @param {Lane} lane
 * @param {Columns} columns
 */
function fillColumns({ context, width }, { middle, scale }, { lows, highs }) {
  const step = width / lows.length;
  for (let column = 0; column < lows.length; column++) {
    if (lows[column] > highs[column]) continue;
    // Each stroke reaches the one before it, so that a close view is an unbroken line.
    const last = Math.max(0, column - 1);
    const low = Math.min(lows[column], highs[last]);
    const high = Math.max(highs[column], lows[last]);
    context.fillRect(column * step, middle - scale * high, step, Math.max(1, scale * (high - low)));
  }
}
