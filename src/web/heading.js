// What is open, and what is on its way.

import { openRecordings } from "./actions/opening.js";
import { Unreachable } from "./api/request.js";
import { button, byId, h, menu } from "./dom.js";
import { count, shape } from "./format.js";
import { failure } from "./job/failure.js";
import { progressBar } from "./job/progress.js";
import { verdictPanel } from "./job/verdict.js";
import { navigate } from "./state/address.js";
import { followBatch, hasOwnSettings, openMember } from "./state/batch.js";
import { REPAIR_TASK, dropResults } from "./state/draft.js";
import { audioOf, fileOf, isAboutRecording, jobOf, recording } from "./state/lookups.js";
import { currentForm, currentMember, currentTask, edit, state, update } from "./state/store.js";
import { errorNote, listed, messageOf } from "./words.js";

export function titleOfPage() {
  const name = isAboutRecording() ? audioOf(state.draft.recording).value?.name : namesOfInputs();
  return name ? `${name} · Wavemend` : "Wavemend";
}

export function arrivals() {
  const { arriving, errors } = state;
  const going = arriving.filter(({ error }) => !error);
  const name = going.length === 1 ? going[0].content.name : count(going.length, "file");
  const fraction = going.reduce((sum, upload) => sum + upload.fraction, 0) / going.length;
  const refusals = arriving.flatMap(({ content, error }) =>
    error
      ? h("p", { class: "note error", role: "alert" }, h("b", {}, `${content.name}: `), messageOf(error))
      : [],
  );
  const retry = () => openRecordings(arriving.map(({ content }) => content));
  const dismiss = () => update(() => (state.arriving = []));
  return [
    going.length > 0 && progressBar(`Uploading ${name}`, fraction, "", () => going[0].stop.abort()),
    errors.opening !== undefined && errorNote(errors.opening),
    ...refusals,
    refusals.length > 0 &&
      going.length === 0 &&
      h(
        "div",
        { class: "row" },
        arriving.some(({ error }) => error instanceof Unreachable) && button("Try again", retry),
        button("Dismiss", dismiss),
      ),
  ];
}

export function heading() {
  if (!isAboutRecording()) return headingOfInputs();
  const { recording: id, batch } = state.draft;
  if (!id && !batch) return [];
  const { value: upload } = audioOf(id);
  const heard = recording();
  const name = batch && !id ? count(batch.members.length, "recording") : (upload?.name ?? "Recording");
  const facts =
    upload && heard.value ? shape({ ...heard.value, bytes: upload.bytes }) : heard.done ? "" : "Reading…";
  return [
    wayBack(),
    h(
      "div",
      { class: "row spread" },
      h(
        "div",
        { class: "title" },
        h("h2", { id: "name", class: "name" }, name),
        h("p", { class: "muted" }, facts, upload?.has_picture && " · video"),
        trackMenu(upload?.tracks ?? 1),
      ),
      button("Open another", chooseFiles),
    ),
    failure(heard.error),
    verdictPanel(),
  ];
}

function chooseFiles() {
  byId("file", HTMLInputElement).click();
}

/** The names of the files that the form's job was given. */
function namesOfInputs() {
  const ids = Object.values(jobOf(currentForm().run).value?.inputs ?? {});
  return listed(ids.flatMap((id) => fileOf(id).value?.name ?? []));
}

/** For a job that did not use the open recording. */
function headingOfInputs() {
  if (!currentForm().run) return [];
  const { forms, task } = state.draft;
  const name = namesOfInputs() || "Tracks";
  return [
    h(
      "div",
      { class: "row spread" },
      h("div", { class: "title" }, h("h2", { id: "name", class: "name", title: name }, name)),
      currentTask().recording
        ? button("Open another", chooseFiles)
        : button("Start again", () => navigate(() => delete forms[task])),
    ),
  ];
}

/** From a member to its batch. */
function wayBack() {
  const { draft } = state;
  const { batch } = draft;
  const member = currentMember();
  if (!batch || !member) return null;
  const back = () =>
    navigate(() => {
      openMember(batch, undefined);
      draft.task = REPAIR_TASK;
    });
  const follow = () =>
    edit(() => {
      member.copied = undefined;
      followBatch(batch, member);
    });
  return h(
    "div",
    { class: "row spread wrap" },
    button(`Back to all ${batch.members.length} recordings`, back, { class: "link" }),
    hasOwnSettings(member) && button("Use the batch's settings", follow, { class: "link" }),
  );
}

/** @param {number} tracks How many the upload has. */
function trackMenu(tracks) {
  if (tracks < 2) return null;
  const { draft } = state;
  const items = Array.from({ length: tracks }, (_, index) => ({
    value: String(index + 1),
    label: `Track ${index + 1} of ${tracks}`,
  }));
  const choose = (/** @type {string} */ value) =>
    navigate(() => {
      const member = currentMember();
      draft.track = Number(value);
      if (member) Object.assign(member, { track: draft.track, assessment: undefined });
      if (member) dropResults(member.form);
      for (const [name, form] of Object.entries(draft.forms)) {
        if (state.server.tasks.get(name)?.recording) dropResults(form);
      }
    });
  return menu([{ value: "0", label: "Default track" }, ...items], String(draft.track), choose, {
    "aria-label": "Track",
  });
}
