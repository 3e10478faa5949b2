// A bar for something under way, with a button to stop it.

/** @import { Job } from "../types.js" */
import { button, h } from "../dom.js";
import { duration, title } from "../format.js";

/** Before this share is done, the server's estimate is mostly a guess. */
const PACE_KNOWN_AT = 0.1;

/** The least time left that has been shown for the running job. */
let promised = { id: "", seconds: Infinity };

/**
 * @param {string} stage
 * @param {number | undefined} fraction
 * @param {string} remark
 * @param {() => unknown} cancel
 */
export function progressBar(stage, fraction, remark, cancel) {
  const figures = [fraction !== undefined && `${Math.floor(100 * fraction)} %`, remark]
    .filter(Boolean)
    .join(" · ");
  const words = h(
    "div",
    { class: "row spread" },
    h("span", { role: "status", class: "name" }, stage),
    h("span", { class: "muted figures" }, figures),
  );
  const bar = h("progress", { "aria-label": "Progress", value: fraction });
  return h("div", { class: "progress" }, h("div", {}, words, bar), button("Cancel", cancel));
}

/**
 * @param {Job} job
 * @param {() => unknown} cancel
 */
export function jobBar(job, cancel) {
  if (job.status === "queued") return progressBar("Waiting for a worker", undefined, "", cancel);
  return progressBar(title(job.progress.stage), job.progress.fraction, timeLeft(job), cancel);
}

/**
 * It only counts down. An estimate that has grown is admitted in words.
 * @param {Job} job
 */
function timeLeft({ id, progress: { fraction, eta_seconds: seconds } }) {
  if (promised.id !== id || fraction < PACE_KNOWN_AT) promised = { id, seconds: Infinity };
  if (!seconds || fraction < PACE_KNOWN_AT) return "";
  promised.seconds = Math.min(promised.seconds, seconds);
  return seconds > 1.25 * promised.seconds + 2
    ? "slower than expected"
    : `about ${duration(Math.ceil(promised.seconds))} left`;
}
