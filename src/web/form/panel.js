// The panel in which a task is chosen, set up and started.

/** @import { Option } from "../types.js" */
import { isBusy, run } from "../actions/running.js";
import { button, h, menu, segments } from "../dom.js";
import { count } from "../format.js";
import { selection } from "../stage.js";
import { statuses } from "../state/batch.js";
import { REPAIR_TASK, chosen, setValue } from "../state/draft.js";
import { finishedRun, isUpToDate, submission } from "../state/lookups.js";
import { isInUse, isSplit, usesRecording } from "../state/relevance.js";
import { hasStages } from "../state/stages.js";
import { currentBatch, currentForm, currentTask, edit, state, turnPage, update } from "../state/store.js";
import { MANAGED } from "../state/submission.js";
import { AREAS, damageName, prose, taskName } from "../words.js";
import { curlFold } from "./curl.js";
import { changed, fold, optionField } from "./fields.js";
import { Mistakes } from "./mistakes.js";
import { picker } from "./picker.js";
import { isRepairField, repairFields } from "./repair.js";
import { sourcesField } from "./sources.js";

/** Folded away, as are all optional files. */
const RARE = ["seed", "rest", "bits", "keep"];

export function taskPanel() {
  const task = currentTask();
  const form = currentForm();
  const submitted = submission();
  const mistakes = new Mistakes(submitted);
  const isRepair = task.name === REPAIR_TASK;
  const options = task.options.filter(
    ({ name, kind }) =>
      !MANAGED.includes(name) &&
      !(hasStages(task) && isRepairField(name)) &&
      !(kind === "spans" && currentBatch()) &&
      name !== "split",
  );
  const usual = options.filter((option) => !isRare(option));
  const rare = options.filter(isRare);
  const files = task.singles.filter(
    ({ name }) => isInUse(task, form, name) && !(name === "protect" && currentBatch()),
  );
  const rareFiles = files.filter(({ required }) => !required);
  const withRecording = h("input", {
    type: "checkbox",
    checked: usesRecording(task, form),
    onchange: (event) => edit(() => (form.withRecording = event.target.checked)),
  });
  const fields = h(
    "div",
    { class: "stack", "data-key": task.name },
    isRepair ? repairFields(mistakes) : (songField() ?? h("p", {}, prose(task.summary))),
    task.recording?.required === false &&
      h("label", { class: "row" }, withRecording, "Use the open recording"),
    task.families.length > 0 && !isSplit(form) && sourcesField(mistakes),
    hasStages(task) &&
      !isRepair &&
      fold("Repairs", chosen(form, "skip").length + chosen(form, "include").length, repairFields(mistakes)),
    ...files.filter(({ required }) => required).map((slot) => picker(slot, mistakes)),
    ...usual
      .toSorted((a, b) => Number(b.kind === "spans") - Number(a.kind === "spans"))
      .map((option) => optionField(option, mistakes)),
    fold(
      "More options",
      changed(rare) + rareFiles.filter(({ name }) => form.files[name]).length,
      h("div", { class: "stack" }, ...rareFiles.map((slot) => picker(slot, mistakes))),
      ...rare.map((option) => optionField(option, mistakes)),
    ),
  );
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    void run();
  };
  return h(
    "form",
    { class: "stack", "data-task": task.name, onsubmit },
    ...taskMenu(),
    fields,
    foot(mistakes),
    curlFold(submitted),
  );
}

/** The button that splits a song into voice and accompaniment. Null for a task without `split`. */
function songField() {
  const form = currentForm();
  const option = currentTask().options.find(({ name }) => name === "split");
  if (!option) return null;
  const split = async () => {
    await edit(() => setValue(form, option.path, "voice"));
    await run();
  };
  const leave = () => edit(() => setValue(form, option.path, ""));
  return h(
    "div",
    { class: "marked", "data-field": "/config/split" },
    button("Voice and accompaniment", split, {
      "aria-disabled": isBusy(),
      "aria-pressed": `${isSplit(form)}`,
    }),
    isSplit(form)
      ? h("p", { class: "help" }, button("Name the sources instead", leave, { class: "link" }))
      : h(
          "p",
          { class: "help" },
          "For a song, with one press. For anything else, name the sources and mark where each is heard alone.",
        ),
  );
}

/** @param {Option} option */
function isRare({ name, kind, choices }) {
  const hasSources = currentTask().families.length > 0;
  const isSideline = hasSources && (kind === "spans" || ["method", "declip", "sources"].includes(name));
  return RARE.includes(name) || kind === "group" || choices.length === 1 || isSideline;
}

function taskMenu() {
  const { draft, server } = state;
  const placed = AREAS.flatMap(({ tasks }) => tasks);
  const areas = AREAS.map(({ label, tasks }) => ({
    label,
    tasks: tasks.filter((name) => server.tasks.has(name)),
  }));
  const research = areas[areas.length - 1];
  research.tasks.push(...[...server.tasks.keys()].filter((name) => !placed.includes(name)));
  const area = areas.find(({ tasks }) => tasks.includes(draft.task)) ?? research;
  const choose = (/** @type {string} */ task) =>
    update(() => {
      turnPage();
      draft.task = task;
    });
  const firsts = areas.map(({ label, tasks }) => ({ label, value: tasks[0] }));
  const items = area.tasks.map((value) => {
    const stage = server.stages.find(({ step }) => step === value);
    return {
      value,
      label: stage ? `${taskName(value)}: ${damageName(stage.damage)} alone` : taskName(value),
    };
  });
  return [
    segments("Purpose", firsts, area.tasks[0], choose),
    area === research
      ? menu(items, draft.task, choose, { "aria-label": "Task" })
      : items.length > 1 && segments("Task", items, draft.task, choose, "tasks"),
  ];
}

/** @param {number} recordings How many a batch would run on. */
function runLabel(recordings) {
  const { task } = state.draft;
  if (task !== REPAIR_TASK) return taskName(task);
  if (currentBatch()) return `Repair ${count(recordings, "recording")}`;
  return currentForm().trial ? "Repair the whole recording" : "Repair";
}

/** @param {Mistakes} mistakes */
function foot(mistakes) {
  const { task } = state.draft;
  const batch = currentBatch();
  const { trial } = currentForm();
  const busy = isBusy();
  const members = batch ? statuses(batch).filter(({ member }) => member.file) : [];
  const label = runLabel(members.length);
  // A selection grows without the page being drawn again, so it is read at the press.
  const tryOut = () => run(selection() ?? trial);
  const isDone = batch ? members.every(({ isCurrent }) => isCurrent) : !trial && isUpToDate(finishedRun());
  return h(
    "div",
    { class: "stack submit" },
    h("div", { class: "stack notes" }, ...mistakes.rest()),
    h("button", { class: isDone ? "run" : "run primary", "aria-disabled": busy }, label),
    task === REPAIR_TASK &&
      (selection() ?? trial) &&
      button(selection() ? "Try on the selection" : "Try this part again", tryOut, {
        "aria-disabled": busy,
      }),
  );
}
