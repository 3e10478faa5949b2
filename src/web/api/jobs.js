// Jobs: submitting, following and listing them.

/** @import { Job, JobRequest } from "../types.js" */
import { isAbort } from "../dom.js";
import { Problem, pause, request } from "./request.js";

/**
 * @param {JobRequest} job
 * @returns {Promise<Job>}
 */
export async function submit({ task, inputs, config }) {
  const ids = Object.fromEntries(Object.entries(inputs).map(([name, file]) => [name, file.id]));
  return (await request("/v1/jobs", { method: "POST", json: { task, inputs: ids, config } })).json();
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {Promise<Job>}
 */
export async function describe(id, signal) {
  return (await request(`/v1/jobs/${encodeURIComponent(id)}`, { signal })).json();
}

/**
 * The newest jobs first.
 * @param {Record<string, string>} filters
 * @returns {Promise<Job[]>}
 */
export async function list(filters) {
  return (await (await request(`/v1/jobs?${new URLSearchParams(filters)}`)).json()).jobs;
}

/** @param {Job} job */
export function cancel(job) {
  return request(`/v1/jobs/${job.id}/cancel`, { method: "POST" });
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
      for await (job of events(await request(`/v1/jobs/${job.id}/events`, { signal }))) onChange(job);
    } catch (error) {
      if (isAbort(error) || (error instanceof Problem && error.status >= 400 && error.status < 500))
        throw error;
    }
    if (!hasEnded(job)) await pause(1);
  }
  signal.throwIfAborted();
  return job;
}

/**
 * `EventSource` cannot send a key, so the stream is read here. Each event is one line of data.
 * @param {Response} response
 * @returns {AsyncGenerator<Job>}
 */
async function* events(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk; (chunk = await reader?.read()) && !chunk.done;) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}
