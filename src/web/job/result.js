// What a job that has succeeded has made: sound on the deck, and downloads, pictures and a report below.

/** @import { AudioFile, Job, StoredFile } from "../types.js" */
/** @import { Deck } from "../deck/deck.js" */
import { isAudio } from "../api/files.js";
import { request } from "../api/request.js";
import { errorNote, fill, h, isAbort, prose } from "../dom.js";
import { duration, signed, title } from "../format.js";
import { compare } from "./comparison.js";
import { downloadButton } from "./download.js";
import { mix } from "./mixer.js";

/**
 * @param {Job} job
 * @param {Deck | null} deck Null if the job had no recording, or it has expired.
 * @param {AbortSignal} signal
 * @returns {{ head: HTMLElement, details: HTMLElement }}
 */
export function showResult(job, deck, signal) {
  const errors = h("div", { class: "wide" });
  const onError = (/** @type {unknown} */ error) => void (isAbort(error) || fill(errors, errorNote(error)));
  const outputs = Object.entries(job.outputs).sort(([a], [b]) => compareNames(a, b));
  const playable = outputs.filter(
    /** @returns {output is [string, AudioFile]} */
    (output) => isAudio(output[1]) && output[1].sample_rate === deck?.recording.sample_rate,
  );
  const restored = playable.length === 1 && playable[0][0] === "restored" ? playable[0][1] : null;
  const inLanes = restored ? [] : playable.map(([name]) => name);
  if (deck && restored) compare(deck, job, restored, signal).catch(onError);
  else if (deck && playable.length) mix(deck, job, playable, signal);

  const isPicture = (/** @type {StoredFile} */ file) => file.media_type === "image/png";
  const buttons = outputs
    .filter(([name, file]) => !inLanes.includes(name) && !isPicture(file))
    .map(([name, file]) => downloadButton(file, onError, { label: `Download ${name}` }));
  if (outputs.length > 1 && !restored) {
    const archive = { url: `/v1/jobs/${job.id}/outputs.zip`, name: `${job.task}.zip` };
    buttons.push(downloadButton(archive, onError, { label: "Download all" }));
  }
  buttons[restored ? 0 : buttons.length - 1]?.classList.add("primary");
  const onward = restored && h("a", { class: "button", href: `#${restored.id}` }, "Continue from this");

  const actions = h("div", { class: "row wrap" }, onward, ...buttons);
  const warnings = job.warnings.map(({ detail }) => h("p", { class: "note warning wide" }, prose(detail)));
  const head = h(
    "div",
    { class: "outcome" },
    h("p", { role: "status" }, ...summary(job)),
    actions,
    ...warnings,
    errors,
  );
  const pictures = outputs.filter(([, file]) => isPicture(file));
  const details = h(
    "div",
    { class: "stack" },
    pictures.length > 0 &&
      h("div", { class: "pictures" }, ...pictures.map(([name, file]) => figure(name, file, signal, onError))),
    fold("Report", job.report),
    fold("Options used", job.config),
  );
  return { head, details };
}

/**
 * Sources first, and numbers in their order.
 * @param {string} a
 * @param {string} b
 */
function compareNames(a, b) {
  const isSource = (/** @type {string} */ name) => Number(name.startsWith("source."));
  return isSource(b) - isSource(a) || a.localeCompare(b, "en", { numeric: true });
}

/** @param {Job} job */
function summary({ task, started_at: start, ended_at: end, report }) {
  const time = duration((Date.parse(end ?? "") - Date.parse(start ?? "")) / 1000);
  const peak = report?.peak_dbfs ?? null;
  const level = peak === null ? "" : ` · peak ${signed(peak + (report?.output_gain_db ?? 0))} dBFS`;
  return [
    h("b", { class: "sound" }, `${title(task)} finished`),
    h("span", { class: "muted" }, ` in ${time}${level}`),
  ];
}

/**
 * @param {string} name
 * @param {StoredFile} file
 * @param {AbortSignal} signal
 * @param {(error: unknown) => void} onError
 */
function figure(name, file, signal, onError) {
  const image = h("img", { alt: `The job's picture “${name}”` });
  request(file.url, { signal })
    .then((response) => response.blob())
    .then((blob) => {
      image.src = URL.createObjectURL(blob);
      signal.addEventListener("abort", () => URL.revokeObjectURL(image.src));
    }, onError);
  const caption = h(
    "figcaption",
    { class: "row spread" },
    title(name.replace("plot.", "")),
    downloadButton(file, onError, { name }),
  );
  return h("figure", {}, caption, image);
}

/**
 * @param {string} label
 * @param {unknown} value
 */
function fold(label, value) {
  return h("details", {}, h("summary", {}, label), h("pre", { tabindex: 0 }, JSON.stringify(value, null, 2)));
}
