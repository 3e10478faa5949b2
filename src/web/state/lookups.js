// What follows from the draft and from what the server holds.

/** @import { Assessment, AudioFile, Job, JobRequest, Run, StoredFile } from "../types.js" */
/** @import { Resource } from "./resources.js" */
import { pause } from "../api/connection.js";
import * as files from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { REPAIR_TASK } from "./draft.js";
import { withNote } from "./notes.js";
import { loadPlaces } from "./places.js";
import { forget, resource } from "./resources.js";
import { currentBatch, currentForm, currentTask, state } from "./store.js";
import { Submission, fingerprint } from "./submission.js";

/** How far back to look for a job that has done the same. */
const MOST_EARLIER_JOBS = 25;
/** Long enough to finish typing a number. */
const TYPING_SECONDS = 0.7;

/** @type {Resource<any>} */
const NOTHING = { done: true };

/**
 * @param {string | undefined} id
 * @returns {Resource<StoredFile>}
 */
export function fileOf(id) {
  return id ? resource(`file ${id}`, (signal) => files.describe(id, signal)) : NOTHING;
}

/**
 * @param {string | undefined} id
 * @returns {Resource<AudioFile>}
 */
export function audioOf(id) {
  const { value, ...rest } = fileOf(id);
  if (!value || files.isAudio(value)) return { value, ...rest };
  return { done: true, error: new Error(`${value.name} is not audio`) };
}

/**
 * The open recording as it is heard: the upload, or its chosen track.
 * @returns {Resource<AudioFile>}
 */
export function recording() {
  const { recording: id, track } = state.draft;
  const upload = audioOf(id);
  if (!upload.value || track === 0) return upload;
  return resource(`track ${id} ${track}`, async (signal) => {
    const isPlain = (/** @type {Job} */ { config: { excerpt, output } }) =>
      !excerpt &&
      output.format === "wav" &&
      output.channels === "source" &&
      !output.rate &&
      !output.loudness_lufs;
    const request = { task: "export", inputs: { audio: id }, config: { track } };
    const job = await obtain(withNote(request, { step: "conversion" }), isPlain, signal);
    return /** @type {AudioFile} */ (job.outputs.exported);
  });
}

/** The request that the form on the screen stands for, and its mistakes. */
export function submission() {
  const { recording: id, track } = state.draft;
  const open = { id: id || (currentBatch()?.members.find(({ file }) => file)?.file ?? ""), track };
  return new Submission(currentTask(), currentForm(), { ...open, audio: recording().value });
}

/**
 * A run's job, as it goes on.
 * @param {Run | undefined} run
 * @returns {Resource<Job>}
 */
export function jobOf(run) {
  if (!run) return NOTHING;
  return resource(`job ${run.job}`, async (signal, show) => {
    const first = await jobs.describe(run.job, signal);
    const job = await jobs.follow(first, signal, show);
    if (!jobs.hasEnded(first)) forget("history");
    return job;
  });
}

/** @param {Run | undefined} run */
export function resultOf(run) {
  const { value: job } = jobOf(run);
  return job?.status === "succeeded" ? job : undefined;
}

/** The form's latest run on the whole recording that has succeeded. */
export function finishedRun() {
  const { run, kept } = currentForm();
  if (resultOf(run)) return run;
  const { value, done } = jobOf(run);
  return (value || done) && resultOf(kept) ? kept : undefined;
}

export function currentResult() {
  return resultOf(finishedRun());
}

/** The result that the deck plays: that of the trial, while there is one. */
export function shownResult() {
  const { trial } = currentForm();
  return trial ? resultOf(trial) : currentResult();
}

/**
 * Whether a run had just what the form says now.
 * @param {Run | undefined} run
 */
export function isUpToDate(run) {
  const { request, mistakes } = submission();
  return mistakes.size === 0 && run?.fingerprint === fingerprint(request);
}

/** Whether the screen is about the open recording, and not about files of the form's own. */
export function isAboutRecording() {
  const { value: job } = jobOf(currentForm().run);
  return job ? job.inputs.audio !== undefined : currentTask().recording !== undefined;
}

/**
 * What the timeline shows. `origin` is where it starts in the recording.
 * @returns {{ file: AudioFile | undefined, origin: number }}
 */
export function subject() {
  const { trial } = currentForm();
  if (trial) return { file: audioOf(jobOf(trial).value?.inputs.audio).value, origin: trial.start };
  if (isAboutRecording()) return { file: recording().value, origin: 0 };
  const mixed = currentResult()?.outputs.mixed;
  if (mixed && files.isAudio(mixed)) return { file: mixed, origin: 0 };
  const seconds = (/** @type {AudioFile} */ file) => file.samples / file.sample_rate;
  const tracks = talkers().map(({ before }) => before);
  return { file: tracks.sort((a, b) => seconds(b) - seconds(a))[0], origin: 0 };
}

/** For a result with a track for each microphone, and no mix: their names, and what they were made from. */
export function talkers() {
  const job = currentResult();
  if (!job || job.outputs.mixed) return [];
  const inputs = Object.entries(job.inputs).filter(([input]) => input.startsWith("microphone."));
  const found = inputs.map(([input, id]) => ({ name: input.slice("microphone.".length), ...audioOf(id) }));
  if (!found.every(({ done }) => done)) return [];
  return found.flatMap(({ name, value }) => (value ? [{ name, before: value }] : []));
}

/**
 * What is wrong with the open recording, at the sensitivity that Repair would use.
 * @returns {Resource<Job>}
 */
export function analysis() {
  const { value: audio } = recording();
  if (!audio || state.draft.task !== REPAIR_TASK) return NOTHING;
  const { inputs, config } = submission().request;
  const { track, sensitivity, markers } = config;
  const usual = currentTask().options.find(({ name }) => name === "sensitivity")?.default;
  return resource(`analysis ${inputs.audio} ${track} ${sensitivity}`, async (signal, show) => {
    if (sensitivity !== undefined) await pause(TYPING_SECONDS);
    const request = {
      task: "analyze",
      inputs: { audio: inputs.audio },
      config: { track, sensitivity, markers },
    };
    const fits = (/** @type {Job} */ { config: used, report }) =>
      used.sensitivity === (sensitivity ?? usual) &&
      (used.track ?? undefined) === track &&
      used.time_unit === "seconds" &&
      (!report || assessmentIn(report) !== undefined);
    return obtain(request, fits, signal, show);
  });
}

/**
 * Undefined for a job of release 0.2.0, which gave no verdict.
 * @param {Job["report"] | undefined} report
 */
export function assessmentIn(report) {
  return report?.verdict ? /** @type {Assessment} */ (report) : undefined;
}

/**
 * @param {Job | undefined} job
 * @param {AudioFile | undefined} audio What it ran on.
 * @returns {Resource<Awaited<ReturnType<typeof loadPlaces>>>}
 */
export function placesOf(job, audio) {
  if (job?.status !== "succeeded" || !audio) return NOTHING;
  return resource(`places ${job.id}`, (signal) => loadPlaces(job, audio.sample_rate, signal));
}

/**
 * An earlier job that did the same if there is one, or else a new one.
 * @param {JobRequest} request
 * @param {(job: Job) => boolean} fits Judges what the request leaves to defaults.
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} [onChange]
 */
async function obtain(request, fits, signal, onChange) {
  const asked = Object.entries(request.config).filter(([, value]) => value !== undefined);
  let seen = 0;
  for await (const job of jobs.list({ task: request.task }, signal)) {
    const isSame =
      job.inputs.audio === request.inputs.audio && asked.every(([name, value]) => job.config[name] === value);
    const isUsable = job.status === "succeeded" || !jobs.hasEnded(job);
    if (isSame && isUsable && fits(job)) return jobs.complete(job, signal, onChange);
    if (++seen === MOST_EARLIER_JOBS) break;
  }
  const job = await jobs.runStep(request, signal, onChange);
  forget("history");
  return job;
}
