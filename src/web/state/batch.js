// A batch: the settings that each member runs with, its job, and its verdict.

/** @import { Assessment, Batch, Job, Member } from "../types.js" */
/** @import { Resource } from "./resources.js" */
import * as jobs from "../api/jobs.js";
import { changeRecording } from "./draft.js";
import { assessmentIn, fileOf, jobOf, resultOf } from "./lookups.js";
import { withNote } from "./notes.js";
import { resource } from "./resources.js";
import { repairTask, state } from "./store.js";
import { Submission, fingerprint } from "./submission.js";

/**
 * @typedef {object} MemberStatus
 * @property {Member} member
 * @property {string} name
 * @property {Job} [job] Its latest.
 * @property {Job} [result] Its latest that has succeeded.
 * @property {boolean} isCurrent Whether that had the settings which the member has now.
 * @property {boolean} isPending Its job has not ended, or has yet to be loaded.
 * @property {Assessment} [assessment]
 * @property {unknown} [error]
 */

/** @param {Member} member */
export function hasOwnSettings(member) {
  return member.copied !== undefined && member.copied !== settingsOf(member);
}

/**
 * The form that a member is run from.
 * @param {Batch} batch
 * @param {Member} member
 */
export function formFor(batch, member) {
  return hasOwnSettings(member) ? member.form : batch.form;
}

/**
 * @param {Batch} batch
 * @param {Member} member
 */
export function submissionFor(batch, member) {
  const recording = { id: member.file, track: member.track ?? 0, audio: undefined };
  return new Submission(repairTask(), formFor(batch, member), recording);
}

/**
 * Gives a member a copy of the batch's settings, unless it has its own.
 * @param {Batch} batch
 * @param {Member} member
 */
export function followBatch(batch, member) {
  if (hasOwnSettings(member)) return;
  const { values, files } = structuredClone(batch.form);
  Object.assign(member.form, { values, files, spans: {} });
  member.copied = settingsOf(member);
}

/**
 * @param {Batch} batch
 * @param {Member | undefined} member Undefined for the list of all.
 */
export function openMember(batch, member) {
  changeRecording(state.draft, state.server.tasks, member?.file ?? "");
  Object.assign(state.draft, { batch, track: member?.track ?? 0 });
  if (member) followBatch(batch, member);
}

/**
 * How each member stands. A browser opens only a few connections to a server, so one job is followed at a time, and
 * one recording is analysed at a time.
 * @param {Batch} batch
 * @returns {MemberStatus[]}
 */
export function statuses(batch) {
  let isFollowing = false;
  let isAnalysing = false;
  return batch.members.map((member) => {
    const { run, kept } = member.form;
    const file = fileOf(member.file);
    let latest = describedJob(run?.job);
    if (latest.value && !jobs.hasEnded(latest.value) && !isFollowing) {
      const followed = jobOf(run);
      if (followed.value || followed.done) latest = followed;
      isFollowing = !followed.done;
    }
    const { value: job } = latest;
    const finished = job?.status === "succeeded" ? run : kept;
    const result = finished === run ? job : resultOf(kept);
    const survey = file.value && !run && !member.assessment && !isAnalysing ? analyse(member) : undefined;
    isAnalysing ||= survey?.done === false;
    const { request, mistakes } = submissionFor(batch, member);
    return {
      member,
      name: member.name || (file.value?.name ?? ""),
      job,
      result,
      isCurrent: result !== undefined && !mistakes.size && finished?.fingerprint === fingerprint(request),
      isPending: !latest.error && (job ? !jobs.hasEnded(job) : !latest.done),
      assessment: assessmentIn(result?.report) ?? member.assessment,
      error: member.error ?? latest.error ?? file.error ?? survey?.error,
    };
  });
}

/**
 * A job as it was when it was first asked for.
 * @param {string | undefined} id
 * @returns {Resource<Job>}
 */
function describedJob(id) {
  return id ? resource(`job described ${id}`, (signal) => jobs.describe(id, signal)) : { done: true };
}

/** @param {Member} member */
function analyse(member) {
  const track = member.track || undefined;
  return resource(`survey ${member.file} ${track}`, async (signal) => {
    const request = { task: "analyze", inputs: { audio: member.file }, config: { track, markers: "csv" } };
    const { report } = await jobs.runStep(withNote(request, { step: "survey" }), signal);
    member.assessment = { verdict: report?.verdict, reasons: report?.reasons };
  });
}

/** @param {Member} member */
function settingsOf({ form }) {
  return fingerprint(new Submission(repairTask(), form, { id: "", track: 0, audio: undefined }).request);
}
