// Downloads, in the format and at the loudness that were chosen for them.

/** @import { Download, Form, Job, Original, Preparation, StoredFile } from "../types.js" */
import * as files from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { Problem, isGone } from "../api/request.js";
import { isAbort } from "../dom.js";
import { stem } from "../format.js";
import { downloadOf } from "../state/draft.js";
import { noteOf, withNote } from "../state/notes.js";
import { forget } from "../state/resources.js";
import { currentForm, state, update } from "../state/store.js";
import { messageOf, warningsOf } from "../words.js";

/** @typedef {{ job: Job, output: string }} Item */

/**
 * The downloads that are being prepared, by the form whose result they are.
 * @type {WeakMap<Form, Preparation>}
 */
export const preparations = new WeakMap();

/**
 * The conversions that have been made, so that a second download does not wait for another.
 * @type {Map<string, Job>}
 */
const conversions = new Map();

/**
 * The upload that an output was made from, through any number of repairs.
 * @param {Job} job
 * @param {string} output
 * @returns {Original | undefined}
 */
export function originalOf(job, output) {
  const { inputs, config } = job;
  const file = inputs.original ?? inputs.audio ?? inputs[output.replace("restored.", "microphone.")];
  // The tracks of a mix have been moved in time.
  if (!file || config.excerpt || job.outputs.mixed) return undefined;
  return noteOf(job).original ?? { file, track: config.track ?? 0 };
}

/**
 * Whether it is one of several that add up to a whole.
 * @param {Item} item
 */
export function isPart({ output }) {
  return output.includes(".");
}

/**
 * Saves one file as it is named, or several as `archive`. One that cannot be converted is left out of that, and named.
 * @param {Item[]} items
 * @param {string} [archive]
 */
export async function save(items, archive) {
  const form = currentForm();
  if (preparations.has(form)) return;
  /** @type {Preparation} */
  const preparation = { stop: new AbortController() };
  const { signal } = preparation.stop;
  /** @type {Download} */
  const download = (form.download = { ...downloadOf(form), warnings: [], errors: [] });
  const choice = { ...download };
  preparations.set(form, preparation);
  void update(() => (state.errors.job = undefined));
  try {
    const entries = [];
    for (const item of items) {
      const own = item.job.outputs[item.output];
      const label = items.length > 1 ? `${own.name}: ` : "";
      try {
        const { job, output } = await converted(item, choice, preparation);
        if (job !== item.job) download.warnings.push(...warningsOf(job).map((text) => label + text));
        const file = job.outputs[output];
        entries.push({ job: job.id, output, name: stem(own.name) + extensionOf(file), file });
      } catch (error) {
        if (!(error instanceof Problem) || !archive) throw error;
        download.errors.push(`${own.name} is not in the download. ${messageOf(error)}`);
      }
    }
    if (!archive) await files.download(entries[0].file, entries[0].name);
    else if (entries.length) {
      const wanted = entries.map(({ job, output, name }) => ({ job, output, name }));
      files.saveBlob(await files.archive(wanted, signal), archive);
    }
  } catch (error) {
    if (isGone(error)) forget("job");
    if (!isAbort(error)) tell(form, archive ?? items[0].job.outputs[items[0].output].name, error);
  }
  void update(() => preparations.delete(form));
}

/**
 * A failure is shown with its result or, if the user has gone on to something else, at the top of the page.
 * @param {Form} form
 * @param {string} name
 * @param {unknown} error
 */
function tell(form, name, error) {
  if (form === currentForm()) state.errors.job = error;
  else state.errors.opening = new Error(`“${name}” was not downloaded. ${messageOf(error)}`);
}

/** @param {StoredFile} file */
function extensionOf({ name }) {
  return name.slice(stem(name).length);
}

/**
 * @param {Item} item
 * @param {Download} choice
 * @param {Preparation} preparation
 * @returns {Promise<Item>}
 */
async function converted(item, { format, loudness }, preparation) {
  const { signal } = preparation.stop;
  const file = item.job.outputs[item.output];
  // Parts that were each brought to one loudness would no longer add up.
  const target = loudness && !isPart(item) ? Number(loudness) : undefined;
  if (!files.isAudio(file) || (!format && target === undefined)) return item;
  const [container, samples] = (format || item.job.config.output.format).split(" ");
  // It has the tags, the chapters and the cover, which the result's format may have lost. It may have expired.
  const original = originalOf(item.job, item.output);
  const hasOriginal =
    original &&
    (container === "source" ||
      (!isPart(item) && (await files.describe(original.file, signal).catch(() => null))));
  const request = {
    task: "export",
    inputs: { audio: file.id, ...(hasOriginal && { original: original.file }) },
    config: {
      ...(hasOriginal && { track: original.track || undefined }),
      output: { format: container, sample_format: samples, loudness_lufs: target },
    },
  };
  const key = JSON.stringify(request);
  const show = (/** @type {Job} */ step) => void update(() => (preparation.step = step));
  const earlier = conversions.get(key);
  const job =
    (earlier && (await jobs.describe(earlier.id, signal).catch(() => null))) ||
    (await jobs.runStep(withNote(request, { step: "conversion" }), signal, show));
  conversions.set(key, job);
  return { job, output: "exported" };
}
