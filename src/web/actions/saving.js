// Downloads, in the format and at the loudness that were chosen for them.

/** @import { Job, StoredFile } from "../types.js" */
import * as files from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { isGone } from "../api/request.js";
import { isAbort } from "../dom.js";
import { stem } from "../format.js";
import { forget } from "../state/resources.js";
import { state, update } from "../state/store.js";
import { warningsOf } from "../words.js";
import { zip } from "./zip.js";

/**
 * An output of a job. `original` is the upload that it was made from, and `track` the track of that.
 * @typedef {{ file: StoredFile, format: string, original?: string, track?: number, isPart?: boolean }} Item
 */

/**
 * @param {Job} job
 * @param {string} name
 * @returns {Item}
 */
export function itemOf({ outputs, inputs, config }, name) {
  const upload = inputs.original ?? inputs.audio ?? inputs[name.replace("restored.", "microphone.")];
  const original = config.excerpt ? undefined : upload;
  return {
    file: outputs[name],
    format: config.output?.format,
    original,
    track: config.track ?? undefined,
    isPart: name.includes("."),
  };
}

/**
 * Saves one file as it is named, or several as `archive`.
 * @param {Item[]} items
 * @param {string} [archive]
 */
export async function save(items, archive) {
  if (state.saving) return;
  const saving = (state.saving = { stop: new AbortController() });
  const { signal } = saving.stop;
  const choice = { ...state.draft.download };
  void update(() =>
    Object.assign(state, { savingWarnings: [], errors: { ...state.errors, job: undefined } }),
  );
  try {
    const entries = [];
    for (const item of items) {
      const { file, name } = await converted(item, choice, signal);
      if (archive) entries.push({ name, blob: await files.content(file.url) });
      else await files.download(file, name);
      signal.throwIfAborted();
    }
    if (archive) files.saveBlob(await zip(entries), archive);
  } catch (error) {
    if (!isAbort(error)) state.errors.job = error;
    if (isGone(error)) forget("job");
  }
  void update(() => (state.saving = null));
}

/**
 * The conversions that have been made, so that a second download does not wait for another.
 * @type {Map<string, Job>}
 */
const conversions = new Map();

/**
 * @param {Item} item
 * @param {{ format: string, loudness: string }} choice
 * @param {AbortSignal} signal
 */
async function converted({ file, format: made, original, track, isPart }, { format, loudness }, signal) {
  // Parts that were each brought to one loudness would no longer add up.
  const target = loudness && !isPart ? Number(loudness) : undefined;
  if (!files.isAudio(file) || (!format && target === undefined)) return { file, name: file.name };
  const [container, samples] = (format || made).split(" ");
  // It has the tags, the chapters and the cover, which the result's format may have lost. It may have expired.
  const hasOriginal =
    original &&
    (container === "source" || (!isPart && (await files.describe(original, signal).catch(() => null))));
  const request = {
    task: "export",
    inputs: { audio: file.id, ...(hasOriginal && { original }) },
    config: {
      ...(hasOriginal && { track }),
      output: { format: container, sample_format: samples, loudness_lufs: target },
    },
  };
  const key = JSON.stringify(request);
  const show = (/** @type {Job} */ step) => void update(() => state.saving && (state.saving.step = step));
  const earlier = conversions.get(key);
  const job =
    (earlier && (await jobs.describe(earlier.id, signal).catch(() => null))) ||
    (await jobs.runStep(request, signal, show));
  conversions.set(key, job);
  state.savingWarnings = [...new Set([...state.savingWarnings, ...warningsOf(job)])];
  const { exported } = job.outputs;
  return { file: exported, name: stem(file.name) + exported.name.slice(stem(exported.name).length) };
}
