// Getting recordings to the server, and opening them.

/** @import { Batch, Job, Member, StoredFile, Upload } from "../types.js" */
import { content } from "../api/files.js";
import { Unreachable } from "../api/request.js";
import { navigate } from "../state/address.js";
import { REPAIR_TASK, changeRecording, emptyForm } from "../state/draft.js";
import { currentTask, repairTask, state, update } from "../state/store.js";
import { messageOf } from "../words.js";
import { attachSources, send } from "./attaching.js";
import { originalOf } from "./saving.js";

/**
 * The files of members whose upload was cut.
 * @type {WeakMap<Member, File>}
 */
const unsent = new WeakMap();

/**
 * Files that were chosen or dropped for the page as a whole.
 * @param {File[]} contents
 */
export function takeFiles(contents) {
  const { recording, families } = currentTask();
  const fillsCards = families.length > 0 && (!recording || (!recording.required && contents.length > 1));
  if (fillsCards) attachSources(contents);
  else void openRecordings(contents);
}

/**
 * Opens one recording, or several as a batch.
 * @param {File[]} contents
 */
export async function openRecordings(contents) {
  const sent = await sendAll(contents);
  if (!sent) return;
  const first = sent.find(({ file }) => file)?.file;
  // In a batch, a file that did not arrive has a row that says so.
  void update(() => (state.arriving = first ? [] : sent.map(({ upload }) => upload)));
  if (!first) return;
  void navigate(() => {
    const { draft, server } = state;
    changeRecording(draft, server.tasks, sent.length === 1 ? first.id : "");
    if (sent.length > 1 || !currentTask().recording) draft.task = REPAIR_TASK;
    if (sent.length === 1) return;
    const members = sent.map(({ upload, file }) => {
      const member = { file: "", name: upload.content.name, form: emptyForm(repairTask()) };
      return noteArrival(member, upload, file);
    });
    /** @type {Batch} */
    const batch = { id: first.id, form: draft.forms[REPAIR_TASK] ?? emptyForm(repairTask()), members };
    draft.batch = batch;
    delete draft.forms[REPAIR_TASK];
  });
}

/**
 * A function that uploads a member again. Undefined unless its upload was cut, and after a reload, which loses the file.
 * @param {Member} member
 */
export function retryOf(member) {
  const again = unsent.get(member);
  if (!again) return undefined;
  return async () => {
    const [sent] = (await sendAll([again])) ?? [];
    if (!sent) return;
    noteArrival(member, sent.upload, sent.file);
    void update(() => (state.arriving = []));
  };
}

export async function openExample() {
  try {
    await openRecordings([new File([await content("/examples/clipped.wav")], "clipped.wav")]);
  } catch (error) {
    void update(() => (state.errors.opening = error));
  }
}

/**
 * Opens a repair's result as the recording. It remembers the upload, which has the picture and the tags.
 * @param {Job} job
 */
export function continueFrom(job) {
  return navigate(() => {
    changeRecording(state.draft, state.server.tasks, job.outputs.restored.id);
    state.draft.original = originalOf(job, "restored");
  });
}

/**
 * @param {Member} member
 * @param {Upload} upload
 * @param {StoredFile | undefined} file
 */
function noteArrival(member, { content: own, error }, file) {
  if (error instanceof Unreachable) unsent.set(member, own);
  else unsent.delete(member);
  return Object.assign(member, { file: file?.id ?? "", error: file ? undefined : messageOf(error) });
}

/**
 * Null if the user has canceled, or has chosen other files meanwhile.
 * @param {File[]} contents
 */
async function sendAll(contents) {
  state.arriving[0]?.stop.abort();
  const stop = new AbortController();
  /** @type {Upload[]} */
  const uploads = contents.map((own) => ({ content: own, fraction: 0, stop }));
  void update(() => Object.assign(state, { arriving: uploads, errors: {} }));
  const sent = [];
  for (const upload of uploads) sent.push({ upload, file: await send(upload, true) });
  if (!stop.signal.aborted) return sent;
  if (state.arriving === uploads) void update(() => (state.arriving = []));
  return null;
}
