// The part of a recording that is in view.

/** @import { Range } from "../types.js" */

const FEWEST_SAMPLES = 16;

export class Viewport {
  /** In samples, with a fraction. */
  start = 0;

  /**
   * @param {number} length Of the recording.
   * @param {() => void} onChange
   */
  constructor(length, onChange) {
    this.length = length;
    this.span = length;
    this.onChange = onChange;
  }

  /**
   * The whole samples in view.
   * @returns {Range}
   */
  get range() {
    return { start: Math.floor(this.start), end: Math.min(this.length, Math.ceil(this.start + this.span)) };
  }

  /**
   * Where a sample is, from 0 at the left edge to 1 at the right.
   * @param {number} sample
   */
  shareOf(sample) {
    return (sample - this.start) / this.span;
  }

  /** @param {number} share */
  sampleAt(share) {
    return clamp(Math.round(this.start + share * this.span), 0, this.length);
  }

  /**
   * @param {number} factor Above 1 to come closer.
   * @param {number} share The place that stays still.
   */
  zoom(factor, share) {
    const span = this.#allowed(this.span / factor);
    this.moveTo(this.start + share * (this.span - span), span);
  }

  /**
   * Shows a range with some of its surroundings.
   * @param {Range} range
   */
  frame({ start, end }) {
    const span = this.#allowed(Math.max(1.5 * (end - start), 8 * FEWEST_SAMPLES));
    this.moveTo((start + end - span) / 2, span);
  }

  /**
   * Turns the page if `sample` is not on it.
   * @param {number} sample
   */
  reveal(sample) {
    if (sample < this.start || sample > this.start + this.span) this.moveTo(sample - 0.05 * this.span);
  }

  /** @param {number} start */
  moveTo(start, span = this.span) {
    this.span = this.#allowed(span);
    this.start = clamp(start, 0, this.length - this.span);
    this.onChange();
  }

  /** @param {number} span */
  #allowed(span) {
    return clamp(span, FEWEST_SAMPLES, this.length);
  }
}

/**
 * @param {number} value
 * @param {number} lowest
 * @param {number} highest Wins if the two cross.
 */
export function clamp(value, lowest, highest) {
  return Math.min(Math.max(value, lowest), highest);
}
