// Where a job found damage, repaired it, or only suspected it.

/** @import { Finding, Job, Place, Span } from "../types.js" */
import { get } from "../api/request.js";
import { localStages } from "./stages.js";

/** Clipped peaks that are closer than this are one place, as in the server's reports. */
const CLIPPING_JOIN_SECONDS = 0.02;
/** Other repairs are listed by the samples that changed, and may leave a few in between as they were. */
const JOIN_SECONDS = 0.002;

/**
 * Each list is in order of time, with the channels taken together.
 * @typedef {object} Places
 * @property {Place[]} places What was repaired or, by `analyze`, found.
 * @property {boolean} partial Some are missing, as a job without `markers` has only its report's bounded lists.
 * @property {Place[]} suspected
 * @property {Place[]} left What is still found in the result.
 */

/**
 * @param {Job} job
 * @param {number} rate
 * @param {AbortSignal} signal
 * @returns {Promise<Places>}
 */
export async function loadPlaces(job, rate, signal) {
  const report = job.report ?? {};
  const markers = job.config.markers === "csv" && job.outputs.markers;
  const rows = markers && markersIn(await get(markers.url, "text", signal));
  const scale = job.config.time_unit === "samples" ? 1 : rate;
  /** @type {Places} */
  const all = { places: [], partial: false, suspected: [], left: [] };
  for (const { damage, step } of localStages()) {
    const reach = rate * (damage === "clipping" ? CLIPPING_JOIN_SECONDS : JOIN_SECONDS);
    const join = (/** @type {Span[]} */ spans) => merged(spans, scale, damage, reach);
    /** @type {Finding | undefined} */
    const finding = job.task === "inpaint" && step === "inpaint" ? report.gaps : report[damage];
    /** @type {Finding | undefined} */
    const remaining = report.remaining?.[damage];
    const listed = (report.steps?.includes(step) ?? true) ? (finding?.places ?? []) : [];
    const places = join(rows ? rows.filter(({ kind }) => kind === damage) : listed);
    const doubts = join([report[damage], remaining].flatMap((found) => found?.suspected?.places ?? []));
    all.partial ||= !rows && listed.length > 0 && listed.length < (finding?.count ?? 0);
    all.places = all.places.concat(places);
    all.suspected = all.suspected.concat(doubts.map((place) => ({ ...place, isSuspected: true })));
    all.left = all.left.concat(join(remaining?.places ?? []));
  }
  for (const list of [all.places, all.suspected, all.left]) list.sort((a, b) => a.start - b.start);
  // A suspected place that was marked as a gap has been repaired.
  const gaps = merged(job.config.gaps ?? [], scale, "");
  all.suspected = all.suspected.filter(
    ({ start, end }) => !gaps.some((gap) => gap.start <= start && gap.end >= end),
  );
  return all;
}

/**
 * @param {string} csv With the columns `start,end,label,channel,confidence`.
 * @returns {Span[]}
 */
function markersIn(csv) {
  return csv.split(/\r?\n/).map((line) => {
    const [start, end, kind, , confidence] = line.split(",");
    return {
      start: Number(start),
      end: Number(end),
      kind,
      confidence: confidence ? Number(confidence) : null,
    };
  });
}

/**
 * In samples, with those joined that overlap or lie within `reach`. A place is as sure as its least sure part.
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
    const confidence = span.confidence ?? 1;
    const last = places.at(-1);
    if (last && start <= last.end + reach) {
      last.end = Math.max(last.end, end);
      last.confidence = Math.min(last.confidence, confidence);
    } else places.push({ start, end, kind, confidence });
  }
  return places;
}
