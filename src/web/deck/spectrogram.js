// Drawing the server's spectrograms, with a frequency axis.

/** @import { Surface } from "./surface.js" */
/** @import { Trace } from "./trace.js" */
/** @import { Viewport } from "./viewport.js" */

/** That of the server's mel scale. */
const CORNER_HERTZ = 700;
/** The roundest come first, and others are labelled where room is left. */
const FREQUENCIES = [1000, 10_000, 100, 5000, 500, 20_000, 2000, 50_000, 250, 3000];
const LABEL_SPACING = 24;

/**
 * @param {Surface} surface
 * @param {Trace} trace
 * @param {Viewport} view
 */
export function drawSpectrogram(surface, { spectrogram, rate }, view) {
  const { context, width, height } = surface;
  spectrogram.want(view.range, width);
  for (const piece of new Set([spectrogram.whole, spectrogram.latest])) {
    if (!piece) continue;
    // Only the part in view is copied: the whole could be a billion pixels wide.
    const start = Math.max(piece.start, view.start);
    const end = Math.min(piece.end, view.start + view.span);
    if (end <= start) continue;
    const density = piece.image.width / (piece.end - piece.start);
    const from = (start - piece.start) * density;
    const across = (end - start) * density;
    const left = view.shareOf(start) * width;
    const right = view.shareOf(end) * width;
    context.drawImage(piece.image, from, 0, across, piece.image.height, left, 0, right - left, height);
  }

  /** @type {number[]} */
  const taken = [];
  for (const hertz of FREQUENCIES) {
    const y = height * (1 - Math.log1p(hertz / CORNER_HERTZ) / Math.log1p(rate / 2 / CORNER_HERTZ));
    if (y < 7 || y > height - 7 || taken.some((other) => Math.abs(other - y) < LABEL_SPACING)) continue;
    taken.push(y);
    const text = hertz < 1000 ? `${hertz} Hz` : `${hertz / 1000} kHz`;
    surface.label(text, 7, y, { colour: "--spectrogram-ink", ground: "--spectrogram-ground" });
  }
}
