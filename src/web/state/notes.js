// What the page notes on the jobs that it starts, in their `metadata`. It comes back with the job.

/** @import { Job, JobRequest, Note } from "../types.js" */

/**
 * @param {JobRequest} request
 * @param {Note} note
 * @returns {JobRequest}
 */
export function withNote(request, note) {
  return { ...request, metadata: { page: JSON.stringify(note) } };
}

/**
 * Empty for a job from elsewhere.
 * @param {Job} job
 * @returns {Note}
 */
export function noteOf({ metadata }) {
  try {
    return { ...JSON.parse(metadata.page) };
  } catch {
    return {};
  }
}
