// The jobs of a batch.

/** @import { Job } from "../types.js" */
/** @import { Resource } from "./resources.js" */
import * as jobs from "../api/jobs.js";
import { isAbort } from "../dom.js";
import { submission } from "./lookups.js";
import { forget, resource } from "./resources.js";
import { currentBatch } from "./store.js";
import { fingerprint, onFile } from "./submission.js";

/** @typedef {{ job?: Job, error?: unknown }} Outcome */

/**
 * For each file: its job, and whether that succeeded with the settings on the screen.
 * @returns {{ done: boolean, value: (Outcome & { isCurrent: boolean })[] | undefined }}
 */
export function batchJobs() {
  const ids = currentBatch().map(({ job }) => job);
  if (!ids.some(Boolean)) return { done: true, value: undefined };
  /** @type {Resource<Outcome[]>} */
  const { value, done } = resource(`job ${ids}`, (signal, show) => followAll(ids, signal, show));
  const { request, mistakes } = submission();
  const isCurrent = (/** @type {Outcome} */ { job }, /** @type {number} */ index) => {
    const { file, ran } = currentBatch()[index];
    return job?.status === "succeeded" && !mistakes.size && ran === fingerprint(onFile(request, file));
  };
  return {
    done,
    value: value?.map((outcome, index) => ({ ...outcome, isCurrent: isCurrent(outcome, index) })),
  };
}

/**
 * One after another, as a browser opens only a few connections to a server.
 * @param {string[]} ids
 * @param {AbortSignal} signal
 * @param {(outcomes: Outcome[]) => void} show
 */
async function followAll(ids, signal, show) {
  /** @type {Outcome[]} */
  const outcomes = ids.map(() => ({}));
  for (const untilEnded of [false, true]) {
    for (const [index, id] of ids.entries()) {
      const note = (/** @type {Outcome} */ outcome) => {
        outcomes[index] = outcome;
        show(outcomes);
      };
      const { job } = outcomes[index];
      try {
        if (id && !untilEnded) note({ job: await jobs.describe(id, signal) });
        else if (job) await jobs.follow(job, signal, (latest) => note({ job: latest }));
      } catch (error) {
        if (isAbort(error)) throw error;
        note({ error });
      }
    }
  }
  forget("history");
  return outcomes;
}
