// Lists of jobs that keep up with the server.

/** @import { Job } from "../types.js" */
import { pause } from "../api/connection.js";
import * as jobs from "../api/jobs.js";
import { resource } from "./resources.js";

const POLL_SECONDS = 3;

/**
 * The list is loaded again while one of its jobs has not ended, and when anyone has started another.
 * @param {string} key
 * @param {(signal: AbortSignal) => Promise<Job[]>} load
 * @returns {import("./resources.js").Resource<Job[]>}
 */
export function jobList(key, load) {
  return resource(`history ${key}`, async (signal, show) => {
    const newest = async () => (await jobs.list({ limit: "1" }, signal).next()).value?.id;
    for (;;) {
      const known = await newest();
      const found = await load(signal);
      show(found);
      do {
        await pause(POLL_SECONDS);
        signal.throwIfAborted();
      } while (document.hidden || (found.every(jobs.hasEnded) && (await newest()) === known));
    }
  });
}
