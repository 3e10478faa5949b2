// The time axis.

/** @import { Surface } from "./surface.js" */
/** @import { Viewport } from "./viewport.js" */
import { clock } from "../format.js";

const TICK_SPACING = 96;
const CLOCK_STEPS = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400];
/** A view of fewer samples than this is labelled in samples. */
const SAMPLE_LABELS = 400;

/**
 * @param {Surface} surface
 * @param {Viewport} view
 * @param {number} rate
 * @param {number} origin Added to every position.
 */
export function drawRuler(surface, view, rate, origin) {
  const inSamples = view.span < SAMPLE_LABELS;
  const unit = inSamples ? 1 : rate;
  const least = ((view.span / unit) * TICK_SPACING) / surface.width;
  const onClock = !inSamples && least > 5 ? CLOCK_STEPS.find((step) => step >= least) : undefined;
  const step = onClock ?? roundStep(inSamples ? Math.max(1, least) : least);
  const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  const context = surface.ink("--muted");
  const start = origin + view.start;
  for (let tick = Math.floor(start / unit / step); tick * step * unit < start + view.span; tick++) {
    const value = tick * step;
    const x = Math.round(view.shareOf((inSamples ? value + 0.5 : value * rate) - origin) * surface.width);
    if (x < 0) continue;
    context.fillRect(x, surface.height - 7, 1, 7);
    context.fillText(inSamples ? `#${value.toLocaleString("en")}` : clock(value, decimals), x + 5, 11);
  }
}

/** @param {number} least */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * ([1, 2, 5].find((leading) => leading * decade >= least) ?? 10);
}
