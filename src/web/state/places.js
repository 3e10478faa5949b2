// Where a job found damage, or repaired it.

/** @import { Finding, Job, Place, Span } from "../types.js" */
import { get } from "../api/request.js";
import { KINDS } from "./kinds.js";

/** Clipped peaks that are closer than this are one place, as in the server's reports. */
const CLIPPING_JOIN_SECONDS = 0.02;
/** Other repairs are listed by the samples that changed, and may leave a few in between as they were. */
const JOIN_SECONDS = 0.002;

/**
 * In order of time, with the channels taken together. A job without `markers` has only its report, whose lists
 * are bounded; `partial` says that places are missing for that reason.
 * @param {Job} job
 * @param {number} rate
 * @param {AbortSignal} signal
 * @returns {Promise<{ places: Place[], partial: boolean }>}
 */
export async function loadPlaces(job, rate, signal) {
  const kinds = KINDS.filter((kind) => !kind.everywhere);
  const markers = job.config.markers === "csv" && job.outputs.markers;
  const rows =
    markers && (await get(markers.url, "text", signal)).split(/\r?\n/).map((row) => row.split(","));
  let partial = false;
  const places = kinds.flatMap(({ name, step }) => {
    /** @type {Finding | undefined} */
    const finding = job.task === "inpaint" && step === "inpaint" ? job.report?.gaps : job.report?.[name];
    const isListed = rows || (job.report?.steps?.includes(step) ?? true);
    const spans = rows
      ? rows.filter(([, , label]) => label === name).map(([start, end]) => ({ start: +start, end: +end }))
      : (finding?.places ?? []);
    if (!isListed) return [];
    partial ||= !rows && spans.length < (finding?.count ?? 0);
    const scale = job.config.time_unit === "samples" ? 1 : rate;
    return merged(spans, scale, name, rate * (name === "clipping" ? CLIPPING_JOIN_SECONDS : JOIN_SECONDS));
  });
  return { places: places.sort((a, b) => a.start - b.start), partial };
}

/**
 * In samples, with those joined that overlap or lie within `reach`.
 * @param {Span[]} spans
 * @param {number} scale
 * @param {string} kind
 */
export function merged(spans, scale, kind, reach = 0) {
  /** @type {Place[]} */
  const places = [];
  for (const span of spans.toSorted((a, b) => a.start - b.start)) {
    const start = Math.round(span.start * scale);
    const end = Math.round(span.end * scale);
    const last = places.at(-1);
    if (last && start <= last.end + reach) last.end = Math.max(last.end, end);
    else places.push({ start, end, kind });
  }
  return places;
}
