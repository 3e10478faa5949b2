// The draft as the page's address, so that a reload, Back and a bookmark lose nothing.
//
// `#file_…` is a recording, and `#job_…` a job, with the form that its request stands for. Whatever else has been
// chosen follows a `?`.

/** @import { Batch, Draft, Form } from "../types.js" */
import * as files from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { keyStamp } from "../api/key.js";
import { isAbort } from "../dom.js";
import { followBatch, openMember } from "./batch.js";
import { REPAIR_TASK, changeRecording, emptyDraft, emptyForm } from "./draft.js";
import { noteOf } from "./notes.js";
import { formOf } from "./reopening.js";
import { forget } from "./resources.js";
import { currentForm, currentMember, state, turnPage, update } from "./store.js";
import { VERSION, upgrade } from "./upgrade.js";

let visit = new AbortController();
let isNewPage = false;
/**
 * The latest state of each batch. Back shows that, and not the older one in the address, so no correction is lost.
 * @type {Map<string, Batch>}
 */
const batches = new Map();

/**
 * Changes the draft in a step that Back undoes.
 * @param {() => unknown} change
 */
export function navigate(change) {
  const member = currentMember();
  visit.abort();
  state.reopening = false;
  turnPage();
  const drawn = update(change);
  isNewPage = !member || member !== currentMember();
  return drawn;
}

export function writeAddress() {
  if (state.reopening) return;
  const { batch } = state.draft;
  if (batch) batches.set(batch.id, batch);
  const address = new URL(addressOf(state.draft), location.href).href;
  if (address !== location.href || history.state !== keyStamp()) {
    try {
      history[isNewPage ? "pushState" : "replaceState"](keyStamp(), "", address);
    } catch {
      // Browsers limit how often the address may change. The next change catches up.
    }
  }
  isNewPage = false;
}

export async function followAddress() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const isFromAnotherKey = history.state !== null && history.state !== keyStamp();
  const [, id, query] = (isFromAnotherKey ? "" : location.hash).match(/^#?([^?]*)\??(.*)$/) ?? [];
  turnPage();
  forget("job");
  state.reopening = /^job_[^/]*$/.test(id) && !query;
  void update();
  try {
    if (state.reopening) await reopen(id, signal);
    else restore({ ...emptyDraft(), recording: id, ...(query && parse(query)) });
  } catch (error) {
    if (isAbort(error)) return;
    state.errors.opening = error;
  }
  void update(() => (state.reopening = false));
}

/** @param {Draft} draft */
function restore(draft) {
  state.draft = draft;
  draft.batch &&= batches.get(draft.batch.id) ?? draft.batch;
  const member = currentMember();
  if (member && draft.batch) followBatch(draft.batch, member);
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 */
async function reopen(id, signal) {
  const job = await jobs.describe(id, signal);
  const task = state.server.tasks.get(job.task);
  if (!task) throw new Error(`this server no longer has the task ${job.task}`);
  const { audio } = job.inputs;
  const recording = audio ? await files.describe(audio, signal).catch(() => null) : null;
  signal.throwIfAborted();
  if (!recording && job.config.time_unit === "samples") throw new Error("the recording of this job is gone");
  const form = formOf(task, job, recording?.sample_rate ?? 1);
  const track = job.config.track ?? 0;
  const { draft } = state;
  const member = draft.batch?.members.find(({ file }) => file === audio);
  draft.task = task.name;
  if (member && draft.batch && task.name === REPAIR_TASK) {
    if (member.form.run?.job !== id) Object.assign(member, { form, track, copied: "" });
    return openMember(draft.batch, member);
  }
  // A job that took no recording leaves the open one alone, as its result may be used with it next.
  if (audio && (audio !== draft.recording || track !== draft.track)) {
    changeRecording(draft, state.server.tasks, audio);
    Object.assign(draft, { track, original: noteOf(job).original });
  }
  draft.forms[task.name] = form;
}

/** @param {Draft} draft */
function addressOf(draft) {
  const id = currentForm().run?.job ?? draft.recording;
  const forms = Object.entries(draft.forms).filter(([name, form]) => {
    const task = state.server.tasks.get(name);
    return task && JSON.stringify(form) !== JSON.stringify(emptyForm(task));
  });
  const implied = { ...emptyDraft(), recording: id };
  const rest = Object.entries({ ...draft, forms: Object.fromEntries(forms) }).filter(
    ([name, value]) => JSON.stringify(value) !== JSON.stringify(Reflect.get(implied, name)),
  );
  const text = JSON.stringify({ version: VERSION, ...Object.fromEntries(rest) });
  const query = rest.length ? `?${encodeURIComponent(text)}` : "";
  return id || query ? `#${id}${query}` : location.pathname;
}

/**
 * @param {string} query
 * @returns {Partial<Draft>}
 */
function parse(query) {
  try {
    const given = upgrade(JSON.parse(decodeURIComponent(query)));
    if (isDraft({ ...emptyDraft(), ...given })) return given;
  } catch {
    // An address that cannot be parsed gets the same error as one that is no draft.
  }
  throw new Error("this address is damaged or incomplete, so it could not be opened");
}

/**
 * May throw instead of answering no.
 * @param {Draft} draft
 */
function isDraft({ recording, track, batch, task, forms }) {
  const areText = (/** @type {unknown[]} */ values) => values.every((value) => typeof value === "string");
  const isForm = (/** @type {Form} */ form) => {
    const parts = [form, ...form.sources];
    const rows = parts.flatMap(({ spans }) => Object.values(spans).flat());
    const { format = "", loudness = "", warnings = [], errors = [] } = form.download ?? {};
    return areText([
      ...parts.flatMap(({ values, files: ids }) => [values, ids].flatMap(Object.values)),
      ...rows.flatMap(({ start, end }) => [start, end]),
      ...form.sources.map(({ name }) => name),
      ...[form.run, form.kept, form.trial].flatMap((run) => (run ? [run.job] : [])),
      ...[format, loudness, ...warnings, ...errors],
    ]);
  };
  const members = batch ? batch.members : [];
  const owners = batch ? [batch, ...members] : [];
  return (
    state.server.tasks.has(task) &&
    Number.isInteger(track) &&
    areText([recording, ...members.flatMap(({ file, name, error = "" }) => [file, name, error])]) &&
    [...Object.values(forms), ...owners.map(({ form }) => form)].every(isForm)
  );
}
