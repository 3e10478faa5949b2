// The choice of a download's format and loudness, and the buttons that save.

/** @import { Item } from "../actions/saving.js" */
import { isPart, originalOf, preparations, save } from "../actions/saving.js";
import { h, menu } from "../dom.js";
import { stem } from "../format.js";
import { icon } from "../icons.js";
import { downloadOf } from "../state/draft.js";
import { fileOf } from "../state/lookups.js";
import { currentForm, state, update } from "../state/store.js";
import { errorNote } from "../words.js";
import { progressBar } from "./progress.js";

/** The value is the container, and then any sample format. */
const FORMATS = [
  { value: "wav s24", label: "WAV, 24 bits" },
  { value: "wav s16", label: "WAV, 16 bits" },
  { value: "flac", label: "FLAC" },
  { value: "mp3", label: "MP3" },
  { value: "m4a", label: "M4A (AAC)" },
  { value: "opus", label: "Opus" },
];

const LOUDNESSES = [
  { value: "", label: "Loudness as it is" },
  { value: "-14", label: "−14 LUFS, streaming" },
  { value: "-16", label: "−16 LUFS, podcast" },
  { value: "-19", label: "−19 LUFS, mono podcast" },
  { value: "-23", label: "−23 LUFS, broadcast" },
];

/** @param {Item[]} items The audio that the choice is for. */
export function downloadChoices(items) {
  const form = currentForm();
  const download = downloadOf(form);
  const change = (/** @type {object} */ choice) => update(() => (form.download = { ...download, ...choice }));
  const { formats, ffmpeg } = state.server;
  const { name } = items[0].job.outputs[items[0].output];
  const originals = items.map(({ job, output }) => originalOf(job, output)?.file);
  const isVideo = originals.some((id) => fileOf(id).value?.has_picture);
  const source = { value: "source", label: isVideo ? "The video, with this sound" : "The format it came in" };
  const offered = [...(originals.every(Boolean) ? [source] : []), ...FORMATS].map(({ value, label }) => {
    const disabled =
      value === "source" ? isVideo && !ffmpeg : formats?.includes(value.split(" ")[0]) === false;
    return { value, label: disabled ? `${label} (the server lacks FFmpeg)` : label, disabled };
  });
  const made = { value: "", label: `${name.slice(stem(name).length + 1).toUpperCase()}, as made` };
  return h(
    "div",
    { class: "row wrap choices" },
    menu([made, ...offered], download.format, (format) => change({ format }), {
      "aria-label": "Download format",
    }),
    !items.every(isPart) &&
      menu(LOUDNESSES, download.loudness, (loudness) => change({ loudness }), {
        "aria-label": "Download loudness",
      }),
  );
}

/**
 * @param {string} label
 * @param {Item[]} items
 * @param {{ archive?: string, primary?: boolean }} [options]
 */
export function downloadButton(label, items, { archive, primary } = {}) {
  const attributes = {
    type: "button",
    class: primary && "primary",
    "aria-disabled": preparations.has(currentForm()),
  };
  return h("button", { ...attributes, onclick: () => save(items, archive) }, icon("download"), label);
}

/** How the last download is going, or went. */
export function downloadStatus() {
  const saving = preparations.get(currentForm());
  const { warnings, errors } = downloadOf(currentForm());
  const fraction = saving?.step?.status === "running" ? saving.step.progress.fraction : undefined;
  return h(
    "div",
    { class: "stack notes" },
    saving && progressBar("Preparing the download", fraction, "", () => saving.stop.abort()),
    state.errors.job !== undefined && errorNote(state.errors.job),
    ...errors.map((text) => h("p", { class: "note error", role: "alert" }, text)),
    ...warnings.map((text) => h("p", { class: "note warning" }, `Download: ${text}`)),
  );
}
