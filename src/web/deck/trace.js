// What has been fetched for drawing one signal: the whole of it coarsely, and the view finely.

/** @import { Range } from "../types.js" */
/** @import { Source } from "../api/previews.js" */
import * as previews from "../api/previews.js";
import { clamp } from "./viewport.js";

const MOST_COLUMNS = 4096;
/** Fewer samples than this say little about frequencies. */
const SHORTEST_SPECTROGRAM = 8192;

/** @typedef {{ signal: AbortSignal, onLoad: () => void, onError: (error: unknown) => void }} Listener */

/**
 * The extremes of each column, by channel. If `exact`, each column is one sample.
 * @typedef {Range & { lows: ArrayLike<number>[], highs: ArrayLike<number>[], exact: boolean }} Outline
 */

/**
 * Keeps one request in flight, so a fast zoom skips the views in between and never piles up work.
 * @template Piece
 */
class Loader {
  /** @type {Piece | undefined} */
  whole;
  /** @type {Piece | undefined} */
  latest;
  busy = false;
  #asked = "";
  #askedWhole = "";

  /**
   * @param {number} length
   * @param {(range: Range, width: number) => Promise<Piece>} load
   * @param {Listener} listener
   */
  constructor(length, load, listener) {
    this.length = length;
    this.load = load;
    this.listener = listener;
  }

  /**
   * Call this at every drawing. The listener hears when there is more to draw.
   * @param {Range} range
   * @param {number} width
   */
  want(range, width) {
    if (!this.#askedWhole) range = { start: 0, end: this.length };
    // One microphone's track may be shorter than the others.
    range = { start: Math.min(range.start, this.length - 1), end: Math.min(range.end, this.length) };
    const key = `${range.start} ${range.end} ${width}`;
    const isWhole = range.end - range.start === this.length;
    if (this.busy || key === this.#asked) return;
    this.#asked = key;
    if (key === this.#askedWhole && this.whole) {
      this.latest = this.whole;
      return;
    }
    if (isWhole) this.#askedWhole = key;
    this.busy = true;
    this.load(range, clamp(Math.round(width), 1, MOST_COLUMNS))
      .then((piece) => {
        this.latest = piece;
        if (isWhole) this.whole = piece;
      }, this.listener.onError)
      .finally(() => {
        this.busy = false;
        this.listener.onLoad();
      });
  }
}

export class Trace {
  /**
   * @param {Source} source
   * @param {number} rate The timeline's, in which all ranges count. The source may have another.
   * @param {Listener} listener
   */
  constructor(source, rate, listener) {
    const scale = source.file.sample_rate / rate;
    const length = Math.ceil(source.file.samples / scale);
    /** @type {(range: Range) => Range} */
    const inFile = ({ start, end }) => ({
      start: Math.min(source.file.samples - 1, Math.floor(start * scale)),
      end: Math.min(source.file.samples, Math.ceil(end * scale)),
    });
    /** @type {(range: Range) => Range} */
    const onTimeline = ({ start, end }) => ({ start: start / scale, end: end / scale });
    const loadOutline = async (/** @type {Range} */ range, /** @type {number} */ width) => {
      const piece = await outline(source, inFile(range), width, listener.signal);
      return { ...piece, ...onTimeline(piece), exact: piece.exact && scale === 1 };
    };
    const loadSpectrogram = async (/** @type {Range} */ range, /** @type {number} */ width) => {
      const piece = await spectrogram(source, inFile(range), width, listener.signal);
      return { ...piece, ...onTimeline(piece) };
    };
    this.rate = source.file.sample_rate;
    this.outline = new Loader(length, loadOutline, listener);
    this.spectrogram = new Loader(length, loadSpectrogram, listener);
  }
}

/**
 * @param {Source} source
 * @param {Range} range
 * @param {number} width
 * @param {AbortSignal} signal
 * @returns {Promise<Outline>}
 */
async function outline(source, range, width, signal) {
  if (range.end - range.start <= width) {
    const around = widen(range, 3 * (range.end - range.start), source.file.samples);
    const samples = await previews.samples(source, around, signal);
    return { ...around, lows: samples, highs: samples, exact: true };
  }
  const channels = await previews.peaks(source, range, width, signal);
  const [lows, highs] = [0, 1].map((side) => channels.map((peaks) => peaks.map((peak) => peak[side])));
  return { ...range, lows, highs, exact: false };
}

/**
 * @param {Source} source
 * @param {Range} range
 * @param {number} width
 * @param {AbortSignal} signal
 */
async function spectrogram(source, range, width, signal) {
  const around = widen(range, SHORTEST_SPECTROGRAM, source.file.samples);
  return { ...around, image: await previews.spectrogram(source, around, { width, height: 256 }, signal) };
}

/**
 * `range`, grown about its middle to `least` samples if the recording has so many.
 * @param {Range} range
 * @param {number} least
 * @param {number} length
 * @returns {Range}
 */
export function widen({ start, end }, least, length) {
  const span = clamp(Math.round(least), end - start, length);
  const first = clamp(Math.round((start + end - span) / 2), 0, length - span);
  return { start: first, end: first + span };
}
