// Starting the job that the form on the screen stands for.

/** @import { Job, JobRequest, Range, Span } from "../types.js" */
import * as jobs from "../api/jobs.js";
import { Problem, isGone, request as send } from "../api/request.js";
import { widen } from "../deck/trace.js";
import { isAbort } from "../dom.js";
import { navigate } from "../state/address.js";
import { currentJob, currentResult, fileOf, isUpToDate, recording, submission } from "../state/lookups.js";
import { forget } from "../state/resources.js";
import { currentBatch, currentForm, state, update } from "../state/store.js";
import { focusTimeline } from "../stage.js";
import { batchJobs } from "../state/batch.js";
import { fingerprint, onFile } from "../state/submission.js";
import { uploadKey } from "./opening.js";

/** A repair learns from the sound around the damage. */
const SHORTEST_TRIAL_SECONDS = 1;

/** Whether a job of this form is being started, or has not ended. */
export function isBusy() {
  const { done } = currentJob();
  const batch = batchJobs();
  return state.starting !== null || !done || !batch.done;
}

/** @param {Range} [part] The part of the recording to try it on, if it is not to run on all. */
export async function run(part) {
  if (isBusy()) return;
  const { value: audio } = recording();
  const trial = part && audio && widen(part, SHORTEST_TRIAL_SECONDS * audio.sample_rate, audio.samples);
  const starting = (state.starting = { stop: new AbortController() });
  void update(() => Object.assign(state, { errors: {}, marking: "", typing: "", checking: true }));
  try {
    const request = await checkedRequest(starting.stop.signal);
    if (request && currentBatch().length) await runBatch(request, starting.stop.signal);
    else if (request) await runOne(request, trial, starting.stop.signal);
  } catch (error) {
    if (!isAbort(error)) state.errors.form = error;
  }
  await update(() => (state.starting = null));
  revealMistake();
}

/** @param {Job[]} list */
export async function cancel(list) {
  try {
    for (const job of list.filter((other) => !jobs.hasEnded(other))) await jobs.cancel(job.id);
  } catch (error) {
    void update(() => (state.errors.job = error));
  }
}

/**
 * Null if the form has a mistake, which it now shows.
 * @param {AbortSignal} signal
 */
async function checkedRequest(signal) {
  const uploads = () =>
    [...state.uploads].flatMap(([key, upload]) => (key.startsWith(uploadKey("")) ? upload : []));
  while (uploads().some(({ error }) => !error)) {
    await Promise.all(uploads().map(({ done }) => done));
    signal.throwIfAborted();
  }
  const { request, mistakes } = submission();
  return mistakes.size || uploads().length ? null : request;
}

/**
 * @param {JobRequest} request
 * @param {Range | undefined} trial
 * @param {AbortSignal} signal
 */
async function runOne(request, trial, signal) {
  const form = currentForm();
  const last = currentResult();
  if (trial || form.trial || !last || !isUpToDate() || !(await exists(last))) {
    const job = await jobs.submit(trial ? await onExcerpt(request, trial, signal) : request);
    forget("history");
    if (signal.aborted) return void (await jobs.cancel(job.id));
    await navigate(() => Object.assign(form, { job: job.id, ran: fingerprint(request), trial }));
  }
  // From here, Space plays, and does not press the button again.
  focusTimeline();
  document.getElementById("job")?.scrollIntoView({ block: "nearest" });
}

/** @param {Job} job */
function exists(job) {
  return send(`/v1/jobs/${job.id}`).then(
    () => true,
    (error) => (isGone(error) ? false : Promise.reject(error)),
  );
}

/**
 * The same request for a part of the recording, which is cut out first.
 * @param {JobRequest} request
 * @param {Range} part
 * @param {AbortSignal} signal
 * @returns {Promise<JobRequest>}
 */
async function onExcerpt({ task, inputs, config: { track, ...config } }, part, signal) {
  if (inputs.protect) throw new Error("a trial cannot use a file of labels; remove it, or repair the whole");
  const rate = recording().value?.sample_rate ?? 1;
  const start = part.start / rate;
  const end = part.end / rate;
  const cut = async (/** @type {Range} */ span) => {
    const step = {
      task: "export",
      inputs: { audio: inputs.audio },
      config: { track, excerpt: { start: span.start, end: span.end } },
    };
    const show = (/** @type {Job} */ job) => void update(() => state.starting && (state.starting.step = job));
    return (await jobs.runStep(step, signal, show)).outputs.exported.id;
  };
  const within = (/** @type {Span[]} */ spans) =>
    spans
      .map((span) => ({
        ...span,
        start: Math.max(span.start, start) - start,
        end: Math.min(span.end, end) - start,
      }))
      .filter((span) => span.start < span.end);

  /** @type {Record<string, string>} */
  const files = { ...inputs, audio: await cut({ start, end }) };
  /** @type {Span[]} */
  const noise = config.noise_spans ?? [];
  if (!inputs.noise && noise.some((span) => span.start < start || span.end > end)) {
    // The noise was marked elsewhere, so its longest stretch comes along as a file.
    files.noise = await cut(noise.reduce((a, b) => (b.end - b.start > a.end - a.start ? b : a)));
    delete config.noise_spans;
  }
  for (const name of ["gaps", "protect", "noise_spans"]) config[name] &&= within(config[name]);
  return { task, inputs: files, config };
}

/**
 * Starts a job for each file of the batch, unless its last one did the same.
 * @param {JobRequest} request
 * @param {AbortSignal} signal
 */
async function runBatch(request, signal) {
  const done = batchJobs().value?.filter(({ isCurrent }) => isCurrent) ?? [];
  const waiting = state.draft.batch.filter((item) => !done.some(({ job }) => job?.id === item.job));
  /** @type {string[]} */
  const ids = [];
  /** @type {Problem | undefined} */
  let refusal;
  try {
    for (const [index, { file }] of waiting.entries()) {
      signal.throwIfAborted();
      try {
        ids[index] = (await jobs.submit(onFile(request, file))).id;
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        refusal ??= new Problem(`“${fileOf(file).value?.name ?? file}” was not run: ${error.message}`, error);
      }
    }
  } finally {
    // A file that was not run must not keep the result of other settings.
    waiting.forEach((item, index) =>
      Object.assign(item, { job: ids[index] ?? "", ran: fingerprint(onFile(request, item.file)) }),
    );
    forget("history");
  }
  if (refusal) throw refusal;
}

/** Unfolds the first mistake that the form shows, and puts the focus on its field. */
function revealMistake() {
  const note = document.querySelector("#task .error");
  for (let fold = note?.closest("details"); fold; fold = fold.parentElement?.closest("details"))
    fold.open = true;
  const control = note?.parentElement?.querySelector("[aria-invalid]");
  if (control instanceof HTMLElement) control.focus();
  note?.scrollIntoView({ block: "nearest" });
}
