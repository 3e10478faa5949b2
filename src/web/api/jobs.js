// Jobs: submitting, following and listing them.

/** @import { Job, JobRequest } from "../types.js" */
import { pause } from "./connection.js";
import { Problem, get, request } from "./request.js";

/** The server speaks every 15 s, so a stream that is silent for this long has been cut. */
const SILENCE_SECONDS = 40;

/**
 * @param {JobRequest} job
 * @returns {Promise<Job>}
 */
export async function submit(job) {
  return (await request("/v1/jobs", { method: "POST", json: job })).json();
}

/**
 * @param {string} id
 * @param {AbortSignal} [signal]
 * @returns {Promise<Job>}
 */
export function describe(id, signal) {
  return get(`/v1/jobs/${encodeURIComponent(id)}`, "json", signal);
}

/**
 * The newest jobs first, fetched as they are asked for.
 * @param {Record<string, string>} filters
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<Job>}
 */
export async function* list(filters, signal) {
  for (let query = filters; ;) {
    const page = await get(`/v1/jobs?${new URLSearchParams({ limit: "25", ...query })}`, "json", signal);
    yield* page.jobs;
    if (!page.next_cursor) return;
    query = { ...filters, cursor: page.next_cursor };
  }
}

/** @param {string} id */
export function cancel(id) {
  return request(`/v1/jobs/${encodeURIComponent(id)}/cancel`, { method: "POST" });
}

/** @param {Job} job */
export function hasEnded(job) {
  return job.status !== "queued" && job.status !== "running";
}

/**
 * Reports each state of a job, through any restart of the server, and resolves to the last.
 * @param {Job} job
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} onChange
 */
export async function follow(job, signal, onChange) {
  onChange(job);
  while (!hasEnded(job)) {
    try {
      for await (job of events(job.id, signal)) onChange(job);
    } catch {
      // Asking for the job, below, tells what went wrong.
    }
    if (hasEnded(job)) break;
    await pause(1);
    job = await describe(job.id, signal).catch((error) => {
      if (error instanceof Problem && error.status >= 500) return job;
      throw error;
    });
    onChange(job);
  }
  signal.throwIfAborted();
  return job;
}

/**
 * Follows a job that must succeed.
 * @param {Job} job
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} [onChange]
 */
export async function complete(job, signal, onChange = () => {}) {
  const ended = await follow(job, signal, onChange);
  if (ended.status !== "succeeded") throw new Problem(ended.error?.detail ?? "it was canceled");
  return ended;
}

/**
 * Runs a job as a step to something else. It is canceled if the page stops waiting for it.
 * @param {JobRequest} step
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} [onChange]
 */
export async function runStep(step, signal, onChange) {
  signal.throwIfAborted();
  const job = await submit(step);
  return complete(job, signal, onChange).catch((error) => {
    if (signal.aborted) cancel(job.id).catch(() => {});
    throw error;
  });
}

/**
 * `EventSource` cannot send a key, so the stream is read here. Each event is one line of data.
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<Job>}
 */
async function* events(id, signal) {
  const response = await request(`/v1/jobs/${id}/events`, { signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let unfinished = ""; reader;) {
    const watchdog = setTimeout(() => reader.cancel().catch(() => {}), 1000 * SILENCE_SECONDS);
    const chunk = await reader.read().finally(() => clearTimeout(watchdog));
    if (chunk.done) return;
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}
