// The jobs that the server holds, newest first.

/** @import { Job } from "../types.js" */
import * as jobs from "../api/jobs.js";
import { button, h, menu } from "../dom.js";
import { moment } from "../format.js";
import { jobList } from "../state/listing.js";
import { fileOf } from "../state/lookups.js";
import { sourcesAmong } from "../state/naming.js";
import { noteOf } from "../state/notes.js";
import { forget } from "../state/resources.js";
import { currentForm, state, update } from "../state/store.js";
import { taskName } from "../words.js";
import { failure } from "./failure.js";

const FIRST_ROWS = 8;
const MORE_ROWS = 25;

export function jobHistory() {
  const { task, length } = state.history;
  const { value, error } = jobList("recent", (signal) => newest(task, length + 1, signal));
  const change = (/** @type {typeof state.history} */ history) => {
    forget("history");
    void update(() => (state.history = history));
  };
  const tasks = [...state.server.tasks.keys()].map((name) => ({ value: name, label: taskName(name) }));
  const filter = menu(
    [{ value: "", label: "All tasks" }, ...tasks],
    task,
    (name) => change({ task: name, length: FIRST_ROWS }),
    {
      "aria-label": "Jobs to list",
    },
  );
  return [
    h("div", { class: "row spread" }, h("h2", {}, "Jobs"), filter),
    failure(error),
    value?.length === 0 && h("p", { class: "muted" }, "None yet."),
    h("ol", { class: "recent" }, ...(value ?? []).slice(0, length).map(row)),
    value && value.length > length && button("Show more", () => change({ task, length: length + MORE_ROWS })),
  ];
}

/**
 * @param {string} task Empty for all but the steps that the page takes by itself.
 * @param {number} most
 * @param {AbortSignal} signal
 */
async function newest(task, most, signal) {
  /** @type {Job[]} */
  const found = [];
  for await (const job of jobs.list(task ? { task } : {}, signal)) {
    // Each recording is analysed when it is opened. That analysis is left out once a newer job uses the recording.
    const isSuperseded =
      job.task === "analyze" && found.some(({ inputs }) => inputs.audio === job.inputs.audio);
    if (task || !(isSuperseded || noteOf(job).step)) found.push(job);
    if (found.length === most) break;
  }
  return found;
}

/** @param {Job} job */
function row(job) {
  const { id, task, status, inputs, config, created_at: created } = job;
  const { value: file, done } = fileOf(inputs.audio ?? Object.values(inputs)[0]);
  const sources = new Set([...sourcesAmong(inputs), ...Object.keys({ ...config.solos, ...config.activity })]);
  const settings = [
    config.method !== "auto" && config.method,
    config.quality !== "balanced" && config.quality,
  ];
  const facts = [moment(created), [...sources].join(", "), ...settings, ...(config.include ?? [])];
  const link = h(
    "a",
    {
      href: `#${task === "analyze" && !state.history.task && config.markers ? inputs.audio : id}`,
      "aria-current": currentForm().run?.job === id,
    },
    h("b", {}, noteOf(job).step === "trial" ? "Trial" : taskName(task)),
    h("span", { class: "name" }, file?.name ?? (done ? "(removed)" : "")),
    h("span", { class: `state ${status}` }, status !== "succeeded" && status),
    h("span", { class: "name help" }, facts.filter(Boolean).join(" · ")),
  );
  return h("li", {}, link);
}
