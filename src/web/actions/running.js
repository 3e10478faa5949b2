// Starting the job that the form on the screen stands for.

/** @import { Batch, Form, Job, JobRequest, Range, Run, Span } from "../types.js" */
import * as jobs from "../api/jobs.js";
import { Problem, isGone, request as send } from "../api/request.js";
import { widen } from "../deck/trace.js";
import { isAbort } from "../dom.js";
import { focusTimeline } from "../stage.js";
import { navigate } from "../state/address.js";
import { formFor, statuses, submissionFor } from "../state/batch.js";
import { finishedRun, isUpToDate, jobOf, recording, submission } from "../state/lookups.js";
import { withNote } from "../state/notes.js";
import { noteOn } from "../state/reopening.js";
import { forget } from "../state/resources.js";
import { currentBatch, currentForm, currentMember, state, update } from "../state/store.js";
import { fingerprint } from "../state/submission.js";
import { messageOf } from "../words.js";
import { uploadsOf } from "./attaching.js";

/** A repair learns from the sound around the damage. */
const SHORTEST_TRIAL_SECONDS = 1;

/** Whether a job of this form is being started, or has not ended. */
export function isBusy() {
  const { run: latest, trial } = currentForm();
  const batch = currentBatch();
  const isPending = batch
    ? statuses(batch).some((status) => status.isPending)
    : !jobOf(latest).done || !jobOf(trial).done;
  return state.starting !== null || isPending;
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
    const batch = currentBatch();
    if (request && batch) await runBatch(batch, starting.stop.signal);
    else if (request && trial) await runTrial(request, trial, starting.stop.signal);
    else if (request) await runWhole(request, starting.stop.signal);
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
  const form = currentForm();
  const uploads = () => [form, ...form.sources].flatMap((owner) => [...uploadsOf(owner).values()]);
  while (uploads().some(({ error }) => !error)) {
    await Promise.all(uploads().map(({ done }) => done));
    signal.throwIfAborted();
  }
  const { request, mistakes } = submission();
  return mistakes.size || uploads().length ? null : request;
}

/**
 * @param {JobRequest} request
 * @param {AbortSignal} signal
 */
async function runWhole(request, signal) {
  const form = currentForm();
  const member = currentMember();
  const last = finishedRun();
  if (last && isUpToDate(last) && (await exists(last))) {
    await navigate(() => Object.assign(form, { run: last, kept: undefined, trial: undefined }));
  } else {
    const job = await submit(withNote(request, { ...noteOn(form), original: state.draft.original }), signal);
    await navigate(() => {
      noteRun(form, { job: job.id, fingerprint: fingerprint(request) }, last);
      if (member) member.error = undefined;
    });
  }
  turnToResult();
}

/**
 * @param {JobRequest} request
 * @param {Range} part
 * @param {AbortSignal} signal
 */
async function runTrial(request, part, signal) {
  const form = currentForm();
  const job = await submit(withNote(await onExcerpt(request, part, signal), { step: "trial" }), signal);
  await navigate(() => (form.trial = { ...part, job: job.id, fingerprint: fingerprint(request) }));
  turnToResult();
}

/**
 * @param {JobRequest} request
 * @param {AbortSignal} signal
 */
async function submit(request, signal) {
  const job = await jobs.submit(request);
  forget("history");
  if (signal.aborted) await jobs.cancel(job.id);
  signal.throwIfAborted();
  return job;
}

/**
 * @param {Form} form
 * @param {Run} latest
 * @param {Run | undefined} kept The result that stays until `latest` has succeeded.
 */
function noteRun(form, latest, kept) {
  Object.assign(form, { run: latest, kept, trial: undefined });
  forgetDownload(form);
}

/** @param {Form} form */
function forgetDownload(form) {
  form.download &&= { ...form.download, warnings: [], errors: [] };
}

/** From here, Space plays, and does not press the button again. */
function turnToResult() {
  focusTimeline();
  document.getElementById("job")?.scrollIntoView({ block: "nearest" });
}

/** @param {Run} earlier */
function exists({ job }) {
  return send(`/v1/jobs/${job}`).then(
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
    return (await jobs.runStep(withNote(step, { step: "conversion" }), signal, show)).outputs.exported.id;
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
 * Starts a job for each member, unless its last one did the same. A refusal stays with its member.
 * @param {Batch} batch
 * @param {AbortSignal} signal
 */
async function runBatch(batch, signal) {
  forgetDownload(batch.form);
  for (const { member, job: latest, result, isCurrent } of statuses(batch)) {
    if (!member.file) continue;
    const finished = result && (result === latest ? member.form.run : member.form.kept);
    const { request, mistakes } = submissionFor(batch, member);
    member.error = [...mistakes.values()][0]?.text;
    if (isCurrent) Object.assign(member.form, { run: finished, kept: undefined });
    if (isCurrent || member.error) continue;
    try {
      const job = await submit(withNote(request, noteOn(formFor(batch, member))), signal);
      noteRun(member.form, { job: job.id, fingerprint: fingerprint(request) }, finished);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      member.error = `It was not run. ${messageOf(error)}`;
    }
    void update();
  }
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
