// What is open, and what is on its way.

import { button, byId, h, menu } from "./dom.js";
import { count, shape } from "./format.js";
import { failure } from "./job/failure.js";
import { progressBar } from "./job/progress.js";
import { navigate } from "./state/address.js";
import { dropResults } from "./state/draft.js";
import { audioOf, recording } from "./state/lookups.js";
import { state, update } from "./state/store.js";
import { errorNote, prose } from "./words.js";

export function titleOfPage() {
  const name = audioOf(state.draft.recording).value?.name;
  return name ? `${name} · Wavemend` : "Wavemend";
}

export function arrivals() {
  const { arriving, errors } = state;
  const going = arriving.filter(({ error }) => !error);
  const name = going.length === 1 ? going[0].name : count(going.length, "file");
  const fraction = going.reduce((sum, upload) => sum + upload.fraction, 0) / going.length;
  const refusals = arriving.flatMap(({ name: file, error }) =>
    error instanceof Error
      ? h("p", { class: "note error", role: "alert" }, h("b", {}, `${file}: `), prose(error.message))
      : [],
  );
  const dismiss = () => update(() => (state.arriving = []));
  return [
    going.length > 0 && progressBar(`Uploading ${name}`, fraction, "", () => going[0].stop.abort()),
    errors.opening !== undefined && errorNote(errors.opening),
    ...refusals,
    refusals.length > 0 && going.length === 0 && button("Dismiss", dismiss, { class: "link" }),
  ];
}

export function heading() {
  const { recording: id, batch, track } = state.draft;
  if (!id && !batch.length) return [];
  const { value: upload } = audioOf(id);
  const heard = recording();
  const tracks = Array.from({ length: upload?.tracks ?? 1 }, (_, index) => ({
    value: String(index + 1),
    label: `Track ${index + 1} of ${upload?.tracks}`,
  }));
  const chooseTrack = (/** @type {string} */ value) =>
    navigate(() => {
      state.draft.track = Number(value);
      dropResults(state.draft);
    });
  const facts =
    upload && heard.value ? shape({ ...heard.value, bytes: upload.bytes }) : heard.done ? "" : "Reading…";
  return [
    h(
      "div",
      { class: "row spread" },
      h(
        "div",
        { class: "title" },
        h(
          "h2",
          { id: "name", class: "name" },
          batch.length ? count(batch.length, "recording") : (upload?.name ?? "Recording"),
        ),
        h("p", { class: "muted" }, facts, upload?.has_picture && " · video"),
        tracks.length > 1 &&
          menu([{ value: "0", label: "Default track" }, ...tracks], String(track), chooseTrack, {
            "aria-label": "Track",
          }),
      ),
      button("Open another", () => byId("file", HTMLInputElement).click()),
    ),
    failure(heard.error),
  ];
}
