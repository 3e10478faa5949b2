// The page's one state. Views are functions of it, and are drawn again after each change.

/** @import { Abilities, Draft, Form, Preparation, Task, Upload } from "../types.js" */
import { REPAIR_TASK, emptyDraft, emptyForm } from "./draft.js";

export const state = {
  /** @type {Abilities} */
  server: { tasks: new Map(), stages: [], formats: null, ffmpeg: true, networks: null },
  /** @type {Draft} */
  draft: emptyDraft(),
  /** The address names a job, whose draft has yet to arrive. */
  reopening: false,
  /**
   * The recordings on their way.
   * @type {Upload[]}
   */
  arriving: [],
  /**
   * What went wrong, by the part of the page that says so.
   * @type {{ opening?: unknown, form?: unknown, job?: unknown }}
   */
  errors: {},
  /** The list of spans that a drag adds to, by its field. Empty unless marking is on. */
  marking: "",
  /** The field that is being typed in, whose text is not judged yet. */
  typing: "",
  /** Running was tried, so what is missing from the form is a mistake now. */
  checking: false,
  /** A job is being started. */
  starting: /** @type {Preparation | null} */ (null),
  history: { task: "", length: 8 },
};

let draw = () => {};
let drawingIsDue = false;

/** @param {() => void} listener */
export function drawWith(listener) {
  draw = listener;
  update();
}

/**
 * Changes the state. The page has followed when the promise resolves.
 * @param {() => unknown} [change]
 */
export function update(change) {
  change?.();
  if (!drawingIsDue) {
    drawingIsDue = true;
    queueMicrotask(() => {
      drawingIsDue = false;
      draw();
    });
  }
  return Promise.resolve();
}

/**
 * Changes what would be run, which outdates the server's refusal of it.
 * @param {() => unknown} change
 */
export function edit(change) {
  state.errors.form = undefined;
  return update(change);
}

/** Forgets what was said about the last form or result. */
export function turnPage() {
  state.starting?.stop.abort();
  Object.assign(state, { errors: {}, marking: "", checking: false });
}

/** The batch, if its list is on the screen. Only Repair runs on one. */
export function currentBatch() {
  const { task, recording, batch } = state.draft;
  return task === REPAIR_TASK && !recording ? batch : null;
}

/** The member of the batch that is open. */
export function currentMember() {
  const { recording, batch } = state.draft;
  return recording ? batch?.members.find(({ file }) => file === recording) : undefined;
}

export function repairTask() {
  return /** @type {Task} */ (state.server.tasks.get(REPAIR_TASK));
}

export function currentTask() {
  return /** @type {Task} */ (state.server.tasks.get(state.draft.task));
}

/** @returns {Form} */
export function currentForm() {
  const { task, batch, forms } = state.draft;
  if (task === REPAIR_TASK && batch) return (currentMember() ?? batch).form;
  return (forms[task] ??= emptyForm(currentTask()));
}
