// How the form's jobs are going, and what came of them: its latest run, its result, and a trial.

/** @import { Job, Run } from "../types.js" */
import { continueFrom } from "../actions/opening.js";
import { cancel } from "../actions/running.js";
import { isAudio } from "../api/files.js";
import { hasEnded } from "../api/jobs.js";
import { isGone } from "../api/request.js";
import { button, h } from "../dom.js";
import { clock, duration } from "../format.js";
import { playableOutputs } from "../stage.js";
import { navigate } from "../state/address.js";
import {
  currentResult,
  finishedRun,
  isUpToDate,
  jobOf,
  placesOf,
  recording,
  resultOf,
  subject,
} from "../state/lookups.js";
import { currentForm, state } from "../state/store.js";
import { errorNote, listed, prose, taskName, warningsOf } from "../words.js";
import { downloadButton, downloadChoices, downloadStatus } from "./download.js";
import { failure } from "./failure.js";
import { jobBar, progressBar } from "./progress.js";
import { review } from "./review.js";
import { headlineOf, isRepair, outputChanges, repairsMade } from "./summary.js";
import { remainder } from "./verdict.js";

export function outcome() {
  const { run } = currentForm();
  const job = currentResult();
  const parts = [progressOf(run), job && result(job, finishedRun(), false), trialPart()];
  return parts.some(Boolean) && h("div", { class: "stack" }, ...parts);
}

/**
 * How a run is going, or why it has no result. Nothing once it has succeeded.
 * @param {Run | undefined} run
 */
function progressOf(run) {
  const { value: job, error, done } = jobOf(run);
  if (isGone(error)) {
    return errorNote(
      "this result is no longer on the server: it was removed, or has expired. Run it again to get it back.",
    );
  }
  if (!job) return failure(error) ?? (!done && h("p", { class: "muted" }, "Loading the job…"));
  if (job.status === "succeeded") return null;
  if (!hasEnded(job)) {
    const refusal = state.errors.job !== undefined && !currentResult() && errorNote(state.errors.job);
    return h(
      "div",
      { class: "stack" },
      jobBar(job, () => cancel([job])),
      refusal,
    );
  }
  if (job.error) return errorNote(`${taskName(job.task)} failed. ${prose(job.error.detail)}`);
  const kept = run === currentForm().run && currentResult() ? " This is the result from before." : "";
  return h("p", { class: "muted", role: "status" }, `${taskName(job.task)} was canceled.${kept}`);
}

function trialPart() {
  const form = currentForm();
  const { trial } = form;
  const { starting } = state;
  const rate = recording().value?.sample_rate;
  if (starting?.step) {
    return progressBar("Cutting out the selection", starting.step.progress.fraction, "", () =>
      starting.stop.abort(),
    );
  }
  if (!trial || !rate) return null;
  const { value: latest } = jobOf(trial);
  const job = resultOf(trial);
  const leave = () => {
    if (latest) void cancel([latest]);
    void navigate(() => (form.trial = undefined));
  };
  const text = `A trial on ${clock(trial.start / rate, 1)} to ${clock(trial.end / rate, 1)} only.`;
  return h(
    "div",
    { class: "note stack trial" },
    h(
      "p",
      { class: "row spread wrap" },
      text,
      button("Back to the whole recording", leave, { class: "link" }),
    ),
    job ? result(job, trial, true) : progressOf(trial),
  );
}

/**
 * @param {Job} job
 * @param {Run | undefined} run
 * @param {boolean} isTrial
 */
function result(job, run, isTrial) {
  const form = currentForm();
  // While a trial is on the deck, the result of the whole recording keeps its headline and its download.
  const isOnDeck = isTrial || !form.trial;
  const audio = isTrial ? subject().file : (recording().value ?? Object.values(job.outputs).find(isAudio));
  const { value: places, error } = placesOf(isRepair(job) ? job : undefined, audio);
  const isStale = !isUpToDate(run);
  const isRunning = !jobOf(form.run).done;
  const notes = [
    isStale &&
      !isRunning &&
      "The settings or marks have changed since this result. Run it again to apply them.",
    places?.partial && "There were more places than this job lists. Run it again here to see them all.",
    ...warningsOf(job),
  ].filter((text) => typeof text === "string");
  const made = places && repairsMade(job, places.places);
  const headline = isRepair(job)
    ? made && repairHeadline(job, made)
    : [h("b", { class: "sound" }, headlineOf(job)), timeTaken(job)];
  const isSame = made?.length === 0 && !outputChanges(job);
  const onward = { class: "link", title: "Open it as the recording" };
  return h(
    "div",
    { class: "stack outcome", "data-job": headline && job.id },
    h(
      "div",
      { class: "row spread wrap" },
      h("p", { role: "status" }, ...(headline ?? [])),
      !isTrial && downloads(job, !isStale && !isSame),
    ),
    isOnDeck &&
      places &&
      h(
        "div",
        { class: "row spread wrap" },
        remainder(job, places),
        !isTrial && button("Continue from this result", () => continueFrom(job), onward),
      ),
    isOnDeck && places && review(job, places),
    failure(error),
    isOnDeck &&
      h("div", { class: "stack notes" }, ...notes.map((text) => h("p", { class: "note warning" }, text))),
    !isTrial && downloadStatus(),
  );
}

/**
 * @param {Job} job
 * @param {string[]} made
 */
function repairHeadline(job, made) {
  const changes = outputChanges(job);
  if (made.length === 0) {
    return [
      h("b", {}, "Nothing was repaired"),
      h("span", { class: "muted" }, `. ${changes || "The sound is as it was."}`),
    ];
  }
  const rest = changes && h("span", { class: "muted" }, `. ${changes}`);
  return [h("b", { class: "sound" }, `Repaired ${listed(made)}`), timeTaken(job), rest];
}

/** @param {Job} job */
function timeTaken({ started_at: started, ended_at: ended }) {
  const seconds = (Date.parse(ended ?? "") - Date.parse(started ?? "")) / 1000;
  return h("span", { class: "muted" }, ` in ${duration(seconds)}`);
}

/**
 * @param {Job} job
 * @param {boolean} primary Whether downloading is the obvious next step.
 */
function downloads(job, primary) {
  const items = Object.keys(job.outputs).map((output) => ({ job, output }));
  const audio = items.filter(({ output }) => isAudio(job.outputs[output]));
  const inLanes = playableOutputs(job).flatMap(([name]) => (name.includes(".") ? name : []));
  const loose = items.filter(
    ({ output }) =>
      !inLanes.includes(output) && output !== "markers" && job.outputs[output].media_type !== "image/png",
  );
  const isMain = (/** @type {string} */ output) => output === "restored" || output === "mixed";
  const hasMain = items.some(({ output }) => isMain(output));
  return h(
    "div",
    { class: "row wrap" },
    audio.length > 0 && downloadChoices(audio),
    ...loose.map((item) =>
      downloadButton(
        isMain(item.output) ? "Download" : `Download ${item.output.replace(/^(source|restored)\./, "")}`,
        [item],
        {
          primary: primary && (isMain(item.output) || audio.length < 2),
        },
      ),
    ),
    audio.length > 1 &&
      downloadButton("Download all", items, { archive: `${job.task}.zip`, primary: primary && !hasMain }),
  );
}
