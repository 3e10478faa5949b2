// The draft as the page's address, so that a reload, Back and a bookmark lose nothing.
//
// `#file_…` is a recording, and `#job_…` a job, with the form that its request stands for. Whatever else has been
// chosen follows a `?`.

/** @import { Draft, Form } from "../types.js" */
import * as files from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { isAbort } from "../dom.js";
import { changeRecording, emptyDraft, emptyForm } from "./draft.js";
import { formOf } from "./reopening.js";
import { forget } from "./resources.js";
import { state, turnPage, update } from "./store.js";

let visit = new AbortController();
let isNewPage = false;

/**
 * Changes the draft in a step that Back undoes.
 * @param {() => unknown} change
 */
export function navigate(change) {
  visit.abort();
  isNewPage = true;
  state.reopening = false;
  turnPage();
  return update(change);
}

export function writeAddress() {
  if (state.reopening) return;
  const address = new URL(addressOf(state.draft), location.href).href;
  if (address !== location.href) {
    try {
      history[isNewPage ? "pushState" : "replaceState"](null, "", address);
    } catch {
      // Browsers limit how often the address may change. The next change catches up.
    }
  }
  isNewPage = false;
}

export async function followAddress() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [, id, query] = location.hash.match(/^#?([^?]*)\??(.*)$/) ?? [];
  for (const upload of state.uploads.values()) upload.stop.abort();
  state.uploads.clear();
  turnPage();
  forget("job");
  state.reopening = /^job_[^/]*$/.test(id) && !query;
  void update();
  try {
    if (state.reopening) await reopen(id, signal);
    else state.draft = { ...emptyDraft(), recording: id, ...(query && parse(query)) };
  } catch (error) {
    if (isAbort(error)) return;
    state.errors.opening = error;
  }
  void update(() => (state.reopening = false));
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
  const needsRate = audio && job.config.time_unit === "samples";
  const rate = needsRate ? (await files.describe(audio, signal)).sample_rate : null;
  const { draft } = state;
  // A task that takes no recording leaves the open one alone, as its result may be used with it next.
  if (audio && (audio !== draft.recording || (job.config.track ?? 0) !== draft.track)) {
    changeRecording(draft, audio);
    draft.track = job.config.track ?? 0;
  }
  Object.assign(draft, { task: task.name, batch: [] });
  draft.forms[task.name] = formOf(task, job, rate ?? 1);
}

/** @param {Draft} draft */
function addressOf(draft) {
  const id = draft.forms[draft.task]?.job ?? draft.recording;
  const forms = Object.entries(draft.forms).filter(([name, form]) => {
    const task = state.server.tasks.get(name);
    return task && JSON.stringify(form) !== JSON.stringify(emptyForm(task));
  });
  const implied = { ...emptyDraft(), recording: id };
  const rest = Object.entries({ ...draft, forms: Object.fromEntries(forms) }).filter(
    ([name, value]) => JSON.stringify(value) !== JSON.stringify(Reflect.get(implied, name)),
  );
  const query = rest.length ? `?${encodeURIComponent(JSON.stringify(Object.fromEntries(rest)))}` : "";
  return id || query ? `#${id}${query}` : location.pathname;
}

/**
 * @param {string} query
 * @returns {Partial<Draft>}
 */
function parse(query) {
  try {
    const given = JSON.parse(decodeURIComponent(query));
    if (isDraft({ ...emptyDraft(), ...given })) return given;
  } catch {
    // It is said below.
  }
  throw new Error("this address is damaged or incomplete, so it could not be opened");
}

/**
 * May throw instead of answering no.
 * @param {Draft} draft
 */
function isDraft({ recording, track, batch, task, forms, download }) {
  const areText = (/** @type {unknown[]} */ values) => values.every((value) => typeof value === "string");
  const isForm = (/** @type {Form} */ form) =>
    [form, ...form.sources].every((part) => areText([part.values, part.files].flatMap(Object.values))) &&
    areText([form.job ?? "", ...form.sources.map((source) => source.name)]) &&
    [...Object.values(form.spans), ...form.sources.map((source) => source.spans)].every((rows) =>
      rows.every((row) => areText([row.start, row.end])),
    );
  return (
    state.server.tasks.has(task) &&
    Number.isInteger(track) &&
    areText([
      recording,
      download.format,
      download.loudness,
      ...batch.flatMap(({ file, job }) => [file, job]),
    ]) &&
    Object.values(forms).every(isForm)
  );
}
