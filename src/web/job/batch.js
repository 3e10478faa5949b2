// Several recordings, each with its verdict, repaired alike and downloaded together.

/** @import { Batch } from "../types.js" */
/** @import { MemberStatus } from "../state/batch.js" */
import { retryOf } from "../actions/opening.js";
import { cancel } from "../actions/running.js";
import { hasEnded } from "../api/jobs.js";
import { button, h, menu } from "../dom.js";
import { count } from "../format.js";
import { navigate } from "../state/address.js";
import { hasOwnSettings, openMember, statuses } from "../state/batch.js";
import { currentBatch, state, update } from "../state/store.js";
import { listed, messageOf, prose, warningsOf } from "../words.js";
import { downloadButton, downloadChoices, downloadStatus } from "./download.js";
import { progressBar } from "./progress.js";
import { outputChanges, repairsMade } from "./summary.js";
import { VERDICTS, remainderText, verdictChip, verdictSentence } from "./verdict.js";

const ORDERS = [
  { value: "", label: "As they came" },
  { value: "verdict", label: "The worst first" },
];

export function batchPanel() {
  const batch = currentBatch();
  if (!batch) return null;
  const all = statuses(batch);
  const tally = Object.entries(VERDICTS).flatMap(([verdict, label]) => {
    const { length } = all.filter(({ assessment }) => assessment?.verdict === verdict);
    return length ? `${length} ${label.toLowerCase()}` : [];
  });
  const sort = (/** @type {string} */ order) => update(() => (batch.byVerdict = Boolean(order)));
  const rows = batch.byVerdict ? all.toSorted((a, b) => rankOf(a) - rankOf(b)) : all;
  return h(
    "div",
    { class: "stack" },
    summary(all),
    downloadStatus(),
    h(
      "div",
      { class: "row spread wrap" },
      h("p", { class: "tally", role: "status" }, tally.join(" · ")),
      menu(ORDERS, batch.byVerdict ? "verdict" : "", sort, { "aria-label": "Order" }),
    ),
    h("ol", { class: "batch" }, ...rows.map((status) => row(batch, status))),
  );
}

/**
 * Failures come first, and files without a verdict last.
 * @param {MemberStatus} status
 */
function rankOf({ assessment, error, job }) {
  const verdicts = Object.keys(VERDICTS);
  if (error || job?.error) return -1;
  return assessment ? verdicts.indexOf(assessment.verdict) : verdicts.length;
}

/** @param {MemberStatus[]} all */
function summary(all) {
  const jobs = all.flatMap(({ job }) => job ?? []);
  const finished = jobs.filter(({ status }) => status === "succeeded");
  const headline = (/** @type {number} */ number) =>
    `${number} of ${count(all.length, "recording")} finished`;
  if (state.starting || all.some(({ isPending }) => isPending)) {
    const done = jobs.reduce((sum, job) => sum + (hasEnded(job) ? 1 : job.progress.fraction), 0);
    const stop = () => {
      state.starting?.stop.abort();
      void cancel(jobs.toReversed());
    };
    return progressBar(headline(finished.length), done / all.length, "", stop);
  }
  if (jobs.length === 0) return null;
  const items = all.flatMap(({ result }) => (result ? { job: result, output: "restored" } : []));
  const stale = all.filter(({ result, isCurrent }) => result && !isCurrent).map(({ name }) => name);
  const isWhole = items.length === all.length;
  const which = stale.length > 3 ? `${stale.length} of the results` : `the result of ${listed(stale)}`;
  return h(
    "div",
    { class: "stack outcome" },
    h(
      "div",
      { class: "row spread wrap" },
      h("b", { role: "status", class: isWhole && "sound" }, headline(items.length)),
      items.length > 0 &&
        h(
          "div",
          { class: "row wrap" },
          downloadChoices(items),
          downloadButton(isWhole ? "Download all" : `Download ${count(items.length, "result")}`, items, {
            archive: "restored.zip",
            primary: stale.length === 0,
          }),
        ),
    ),
    stale.length > 0 &&
      h(
        "p",
        { class: "note warning" },
        `The settings have changed since ${which}. Run the batch again to apply them.`,
      ),
  );
}

/**
 * @param {Batch} batch
 * @param {MemberStatus} status
 */
function row(batch, status) {
  const { member, name, job, result, assessment, error } = status;
  const retry = retryOf(member);
  const open = () => navigate(() => openMember(batch, member));
  const remarks = [
    assessment && verdictSentence(assessment),
    hasOwnSettings(member) && "It has settings of its own.",
    ...(result ? [outputChanges(result), ...warningsOf(result)] : []),
  ];
  const look = error ? "failed" : (job?.status ?? "");
  return h(
    "li",
    { "data-key": batch.members.indexOf(member) },
    h(
      "div",
      { class: "row" },
      member.file
        ? button(name || "Recording", open, { class: "link name" })
        : h("span", { class: "name" }, name),
      assessment && verdictChip(assessment.verdict),
    ),
    h("span", { class: `state ${look}` }, stateOf(status)),
    retry && button("Try again", retry, { class: "small" }),
    h("div", { class: "help" }, remarks.filter(Boolean).join(" ")),
  );
}

/** @param {MemberStatus} status */
function stateOf({ job, result, assessment, error, isPending }) {
  const kept = result && result !== job ? " The result from before is kept." : "";
  if (error) return typeof error === "string" ? error : messageOf(error);
  if (!job) return isPending ? "…" : assessment ? "Not run" : "Looking for damage…";
  if (job.status === "queued") return "Waiting";
  if (job.status === "running") return `${Math.floor(100 * job.progress.fraction)} %`;
  if (job.status !== "succeeded")
    return (job.error ? `Failed. ${prose(job.error.detail)}.` : "Canceled.") + kept;
  const made = repairsMade(job);
  const left = remainderText(job);
  return (
    (made.length ? `Repaired ${listed(made)}` : "Nothing was repaired") + (left && `; still has ${left}`)
  );
}
