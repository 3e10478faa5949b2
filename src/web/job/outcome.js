// How the form's job is going, or what came of it.

/** @import { Job } from "../types.js" */
import { cancel } from "../actions/running.js";
import { itemOf } from "../actions/saving.js";
import { isAudio } from "../api/files.js";
import { hasEnded } from "../api/jobs.js";
import { isGone } from "../api/request.js";
import { button, h } from "../dom.js";
import { clock, count, duration } from "../format.js";
import { playableOutputs } from "../stage.js";
import { navigate } from "../state/address.js";
import { changeRecording, dropResult } from "../state/draft.js";
import { currentJob, isUpToDate, placesOf, recording, subject } from "../state/lookups.js";
import { currentForm, state } from "../state/store.js";
import { errorNote, prose, taskName, warningsOf } from "../words.js";
import { downloadButton, downloadChoices, downloadStatus } from "./download.js";
import { failure } from "./failure.js";
import { jobBar, progressBar } from "./progress.js";
import { review } from "./review.js";
import { isRepair, listed, repairsMade, skipped } from "./summary.js";

export function outcome() {
  const { value: job, error, done } = currentJob();
  const { starting, errors } = state;
  if (starting?.step)
    return progressBar("Cutting out the selection", starting.step.progress.fraction, "", () =>
      starting.stop.abort(),
    );
  const content = isGone(error)
    ? errorNote(
        "this result is no longer on the server: it was removed, or has expired. Run it again to get it back.",
      )
    : !job
      ? (failure(error) ?? (!done && h("p", { class: "muted" }, "Loading the job…")))
      : job.status === "succeeded"
        ? result(job)
        : ending(job);
  const canceling = job && !hasEnded(job) && errors.job !== undefined && errorNote(errors.job);
  return content && h("div", { class: "stack" }, trialNote(), content, canceling);
}

/** @param {Job} job One that has not succeeded. */
function ending(job) {
  if (!hasEnded(job)) return jobBar(job, () => cancel([job]));
  if (job.error) return errorNote(`${taskName(job.task)} failed. ${prose(job.error.detail)}`);
  return h("p", { class: "muted", role: "status" }, `${taskName(job.task)} was canceled.`);
}

function trialNote() {
  const form = currentForm();
  const rate = recording().value?.sample_rate;
  if (!form.trial || !rate) return null;
  const leave = () => navigate(() => dropResult(form));
  const text = `A trial on ${clock(form.trial.start / rate, 1)} to ${clock(form.trial.end / rate, 1)} only.`;
  return h(
    "p",
    { class: "note row spread wrap" },
    text,
    button("Back to the whole recording", leave, { class: "link" }),
  );
}

/** @param {Job} job */
function result(job) {
  const { file } = subject();
  const { value: repairs, error } = placesOf(isRepair(job) ? job : undefined, file ?? firstAudio(job));
  const isTrial = currentForm().trial !== undefined;
  const isStale = !isUpToDate();
  const left = skipped(job);
  const notes = [
    ...(isStale ? ["The settings or marks have changed since this result. Run it again to apply them."] : []),
    ...(left.length ? [`Found, but left because switched off: ${listed(left)}.`] : []),
    ...(repairs?.partial
      ? ["There were more places than this job lists. Run it again here to see them all."]
      : []),
    ...warningsOf(job),
  ];
  const time = duration((Date.parse(job.ended_at ?? "") - Date.parse(job.started_at ?? "")) / 1000);
  const onward = () => navigate(() => changeRecording(state.draft, job.outputs.restored.id));
  const made = repairs && repairsMade(job, repairs.places);
  const headline = !isRepair(job)
    ? headlineOf(job)
    : made && (made.length ? `Repaired ${listed(made)}` : "Nothing was repaired");
  return h(
    "div",
    { class: "stack outcome", "data-job": headline && job.id },
    h(
      "div",
      { class: "row spread wrap" },
      h(
        "p",
        { role: "status" },
        headline && h("b", { class: made?.length === 0 ? "" : "sound" }, headline),
        headline &&
          h("span", { class: "muted" }, made?.length === 0 ? ". The sound is as it was." : ` in ${time}`),
      ),
      !isTrial && downloads(job, !isStale && made?.length !== 0),
    ),
    isRepair(job) &&
      h(
        "div",
        { class: "row spread wrap" },
        file && repairs && repairs.places.length > 0 && review(repairs.places),
        !isTrial &&
          button("Continue from this result", onward, { class: "link", title: "Open it as the recording" }),
      ),
    failure(error),
    h("div", { class: "stack notes" }, ...notes.map((text) => h("p", { class: "note warning" }, text))),
    downloadStatus(),
  );
}

/** @param {Job} job */
function firstAudio({ outputs }) {
  return Object.values(outputs).find(isAudio);
}

/** @param {Job} job */
function headlineOf({ task, outputs, report }) {
  const parts = (/** @type {string} */ family) =>
    Object.keys(outputs).filter((name) => name.startsWith(`${family}.`)).length;
  if (parts("source")) return `Separated ${count(parts("source"), "source")}`;
  if (parts("component")) return `Found ${count(parts("component"), "component")}`;
  if (parts("restored")) return `Processed ${count(parts("restored"), "track")}`;
  if (outputs.model) return `Learnt a model from ${duration(report?.seconds)} of sound`;
  return `${taskName(task)} finished`;
}

/**
 * @param {Job} job
 * @param {boolean} primary Whether downloading is the obvious next step.
 */
function downloads(job, primary) {
  const names = Object.keys(job.outputs);
  const items = names.map((name) => itemOf(job, name));
  const audio = items.filter(({ file }) => isAudio(file));
  const inLanes = playableOutputs(job).flatMap(([name]) => (name.includes(".") ? name : []));
  const loose = names.filter(
    (name) => !inLanes.includes(name) && name !== "markers" && job.outputs[name].media_type !== "image/png",
  );
  const hasArchive = audio.length > 1;
  return h(
    "div",
    { class: "row wrap" },
    audio.length > 0 && downloadChoices(audio),
    ...loose.map((name) =>
      downloadButton(
        name === "restored" ? "Download" : `Download ${name.replace(/^(source|restored)\./, "")}`,
        [itemOf(job, name)],
        { primary: primary && !hasArchive },
      ),
    ),
    hasArchive && downloadButton("Download all", items, { archive: `${job.task}.zip`, primary }),
  );
}
