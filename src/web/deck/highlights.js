// Drawing damage, marks and the selection.

/** @import { Highlight, Range } from "../types.js" */
/** @import { Surface } from "./surface.js" */
/** @import { Viewport } from "./viewport.js" */

const STRIP_HEIGHT = 4;
const TAG_HEIGHT = 16;

/**
 * A strip for each kind along the top, and a tint below it.
 * @param {Surface} surface
 * @param {Highlight[]} kinds
 * @param {Viewport} view
 * @param {number} tint Its opacity.
 */
export function drawDamage(surface, kinds, view, tint) {
  kinds.forEach(({ colour, ranges }, index) => {
    // One path, so that places which overlap are not tinted twice.
    const bands = new Path2D();
    const strips = new Path2D();
    let covered = 0;
    for (const { left, width } of place(ranges, view, surface.width)) {
      bands.rect(left, 0, width, surface.height);
      strips.rect(left - 1, index * STRIP_HEIGHT, width + 2, STRIP_HEIGHT);
      covered += width / surface.width;
    }
    // A few thin lines need more colour to be seen than wide bands do.
    surface.ink(colour, covered < 0.03 ? 4 * tint : tint).fill(bands);
    surface.ink(colour).fill(strips);
  });
}

/**
 * Bands with edges. Each list has its name on a row of its own.
 * @param {Surface} surface
 * @param {Highlight[]} lists
 * @param {Viewport} view
 */
export function drawMarks(surface, lists, view) {
  lists.forEach(({ label, colour, ranges }, index) => {
    for (const { left, width } of place(ranges, view, surface.width)) {
      surface.ink(colour, 0.18 / lists.length).fillRect(left, 0, width, surface.height);
      const context = surface.ink(colour);
      for (const x of [left, left + width - 1]) context.fillRect(x, 0, 1, surface.height);
      if (!label) continue;
      const top = index * TAG_HEIGHT;
      const textWidth = context.measureText(label).width;
      context.fillRect(left, top, Math.max(width, textWidth + 10), TAG_HEIGHT);
      surface
        .ink(colour.startsWith("--source") ? "--spectrogram-ground" : "--panel")
        .fillText(label, Math.max(left, 0) + 5, top + TAG_HEIGHT / 2 + 0.5);
    }
  });
}

/**
 * The pixels of the ranges in view. However short one is, it can be seen.
 * @param {Range[]} ranges
 * @param {Viewport} view
 * @param {number} pixels
 */
function place(ranges, view, pixels) {
  return ranges
    .filter(({ start, end }) => end > view.start && start < view.start + view.span)
    .map(({ start, end }) => {
      const left = Math.round(Math.max(-2, view.shareOf(start) * pixels));
      return {
        left,
        width: Math.max(2, Math.round(Math.min(pixels + 2, view.shareOf(end) * pixels)) - left),
      };
    });
}
