// Several recordings, repaired alike and downloaded together.

/** @import { Job } from "../types.js" */
import { cancel } from "../actions/running.js";
import { itemOf } from "../actions/saving.js";
import { hasEnded } from "../api/jobs.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { batchJobs } from "../state/batch.js";
import { KINDS } from "../state/kinds.js";
import { fileOf } from "../state/lookups.js";
import { currentBatch } from "../state/store.js";
import { prose, warningsOf } from "../words.js";
import { downloadButton, downloadChoices, downloadStatus } from "./download.js";
import { progressBar } from "./progress.js";
import { listed, skipped } from "./summary.js";

export function batchPanel() {
  const batch = currentBatch();
  if (!batch.length) return null;
  const { value: outcomes = [], done } = batchJobs();
  const jobs = outcomes.flatMap(({ job }) => job ?? []);
  const results = jobs.filter(({ status }) => status === "succeeded");
  const items = results.map((job) => itemOf(job, "restored"));
  const fraction =
    jobs.reduce((sum, job) => sum + (hasEnded(job) ? 1 : job.progress.fraction), 0) / batch.length;
  const isWhole = results.length === batch.length;
  const isStale = outcomes.some(({ job, isCurrent }) => job?.status === "succeeded" && !isCurrent);
  const rows = batch.map(({ file, job: id }, index) => {
    const { job, error } = ({} = outcomes[index]);
    const name = fileOf(file);
    const problem = error ?? name.error;
    const text =
      problem instanceof Error ? prose(problem.message) : job ? stateOf(job) : id ? "…" : "Not run";
    return h(
      "li",
      {},
      h("a", { class: "name", href: `#${id || file}` }, name.value?.name ?? "Recording"),
      h("span", { class: `state ${problem ? "failed" : (job?.status ?? "")}` }, text),
      job && h("div", { class: "help" }, warningsOf(job).join(" ")),
    );
  });
  const headline = `${results.length} of ${count(batch.length, "recording")} finished`;
  return h(
    "div",
    { class: "stack" },
    !done && progressBar(headline, fraction, "", () => cancel(jobs.toReversed())),
    done &&
      jobs.length > 0 &&
      h(
        "div",
        { class: "row spread wrap outcome" },
        h("b", { role: "status", class: isWhole && "sound" }, headline),
        items.length > 0 &&
          h(
            "div",
            { class: "row wrap" },
            downloadChoices(items),
            downloadButton(isWhole ? "Download all" : `Download these ${items.length}`, items, {
              archive: "restored.zip",
              primary: !isStale,
            }),
          ),
      ),
    done &&
      isStale &&
      h(
        "p",
        { class: "note warning" },
        "The settings have changed since these results. Run them again to apply them.",
      ),
    downloadStatus(),
    h("ol", { class: "batch" }, ...rows),
  );
}

/** @param {Job} job */
function stateOf(job) {
  const { status, report, progress, error } = job;
  if (status === "queued") return "Waiting";
  if (status === "running") return `${Math.floor(100 * progress.fraction)} %`;
  if (status !== "succeeded") return error ? `Failed. ${prose(error.detail)}` : "Canceled";
  const repaired = KINDS.filter(({ step }) => report?.steps.includes(step)).map(({ name }) => name);
  const left = skipped(job).length ? `; left ${listed(skipped(job))}` : "";
  return (repaired.length ? `Repaired ${listed(repaired)}` : "Nothing was repaired") + left;
}
