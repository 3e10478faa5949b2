// From a form to the request that it stands for.

/** @import { AudioFile, Config, Form, JobRequest, Option, Row, Span, Task } from "../types.js" */
import { clock } from "../format.js";
import { fileLabelOf } from "../words.js";
import { leaves, sourceName, sourceNoun } from "./draft.js";
import { isSafeName } from "./naming.js";
import { isInUse, isSplit, usesRecording } from "./relevance.js";
import { Mistake, readNumber, readTime } from "./typed.js";

/** The options that the page sets itself. */
export const MANAGED = ["time_unit", "track", "markers", "tracks"];

/** As the server does, the page takes a length that was rounded to milliseconds to mean "to the end". */
const END_SLACK_SECONDS = 0.001;

/**
 * A field is named like the part of the request that it fills, such as `/config/gaps/0`. The fields of a source,
 * whose name may change, start with `/sources/KEY`.
 */
export class Submission {
  /**
   * By field. `missing` is for what has yet to be entered.
   * @type {Map<string, { text: string, missing: boolean }>}
   */
  mistakes = new Map();
  /**
   * The fields, by the pointers of the request.
   * @type {Map<string, string>}
   */
  #fields = new Map();

  /**
   * @param {Task} task
   * @param {Form} form
   * @param {{ id: string, track: number, audio: AudioFile | undefined }} recording
   */
  constructor(task, form, recording) {
    this.task = task;
    this.form = form;
    this.audio = recording.audio;
    /** @type {JobRequest} */
    this.request = { task: task.name, inputs: {}, config: {} };
    const { inputs, config } = this.request;
    const has = (/** @type {string} */ name) => task.options.some((option) => option.name === name);
    if (usesRecording(task, form)) {
      if (recording.id) inputs.audio = recording.id;
      else
        this.#lack(
          "/inputs/audio",
          `Open a recording${task.recording?.required ? "" : ", or give an example"}.`,
        );
      if (has("track") && recording.track) config.track = recording.track;
    }
    if (has("markers")) config.markers = "csv";
    if (has("tracks")) config.tracks = true;
    this.#readFiles();
    this.#readOptions();
    if (!isSplit(form)) this.#readSources();
  }

  /**
   * The field that comes closest to the pointer of a refusal.
   * @param {string} pointer
   */
  fieldAt(pointer) {
    for (let part = pointer; part; part = part.replace(/\/?[^/]*$/, "")) {
      const field = this.#fields.get(part);
      if (field) return field;
    }
    return pointer;
  }

  #readFiles() {
    for (const { name, required } of this.task.singles) {
      const id = isInUse(this.task, this.form, name) && this.form.files[name];
      if (id) this.request.inputs[name] = id;
      else if (required) this.#lack(`/inputs/${name}`, `Choose a ${fileLabelOf(name).toLowerCase()}.`);
    }
  }

  #readOptions() {
    const { task, form } = this;
    for (const option of leaves(task.options)) {
      if (MANAGED.includes(option.path) || !isInUse(task, form, option.path)) continue;
      const field = `/config/${option.path}`;
      this.#fields.set(field, field);
      const value =
        option.kind === "spans"
          ? this.#readSpans(form.spans[option.path] ?? [], field, field)
          : this.#attempt(field, () => readValue(option, form.values[option.path] ?? ""));
      if (value !== undefined && value !== option.default)
        put(this.request.config, option.path.split("/"), value);
    }
  }

  #readSources() {
    const { task, form, request } = this;
    const noun = sourceNoun(task);
    /** @type {string[]} */
    const names = [];
    for (const source of form.sources) {
      const name = sourceName(task, source);
      const card = `/sources/${source.key}`;
      const part = name.replaceAll("~", "~0").replaceAll("/", "~1");
      for (const { name: family } of task.families) {
        this.#fields.set(`/inputs/${family}.${part}`, `${card}/${family}`);
        if (source.files[family]) request.inputs[`${family}.${name}`] = source.files[family];
      }
      for (const option of leaves(task.options).filter(({ kind }) => kind.endsWith("by-source"))) {
        const pointer = `/config/${option.path}/${part}`;
        const field = `${card}/${option.path}`;
        const text = source.values[option.path]?.trim();
        const read = option.kind === "integer-by-source" ? readWhole : readNumber;
        this.#fields.set(pointer, field);
        const value =
          option.kind === "spans-by-source"
            ? this.#readSpans(source.spans[option.path] ?? [], pointer, field)
            : this.#attempt(field, () => (text ? read(text) : undefined));
        if (value !== undefined) put(request.config, [...option.path.split("/"), name], value);
      }
      const isGiven = [...Object.values(source.spans).flat(), ...Object.values(source.files)].some(Boolean);
      if (!isGiven && !source.name.trim()) continue;
      if (!isSafeName(name)) {
        const text = "A name may hold letters, digits, spaces and - _ + # & ' ( ) , and dots within it.";
        this.mistakes.set(card, { text, missing: false });
      } else if (names.includes(name.toLowerCase())) {
        this.mistakes.set(card, { text: `Another ${noun} has this name.`, missing: false });
      } else if (!isGiven) {
        const needs = task.families.length > 1 ? "a solo, an example or a model" : "a file";
        this.#lack(card, `Give “${name}” ${needs}, or remove it.`);
      }
      names.push(name.toLowerCase());
    }
    if (task.families.some((slot) => slot.required) && names.length < 2) {
      this.#lack("/sources", `Give two ${noun}s or more.`);
    }
  }

  /**
   * @param {Row[]} rows
   * @param {string} pointer
   * @param {string} field
   */
  #readSpans(rows, pointer, field) {
    const spans = rows.flatMap((row, index) => {
      this.#fields.set(`${pointer}/${index}`, `${field}/${index}`);
      if (row.start.trim() && row.end.trim()) {
        return this.#attempt(`${field}/${index}`, () => readSpan(row, this.audio)) ?? [];
      }
      this.#lack(`${field}/${index}`, "Give a start and an end, or remove this row.");
      return [];
    });
    return spans.length ? spans : undefined;
  }

  /**
   * @template Value
   * @param {string} field
   * @param {() => Value} read
   */
  #attempt(field, read) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Mistake)) throw error;
      this.mistakes.set(field, { text: error.message, missing: false });
    }
  }

  /**
   * @param {string} field
   * @param {string} text
   */
  #lack(field, text) {
    this.mistakes.set(field, { text, missing: true });
  }
}

/**
 * Short enough for the address, and different for another request: its 64-bit FNV-1a hash.
 * @param {JobRequest} request
 */
export function fingerprint({ task, inputs, config }) {
  const mix = (/** @type {bigint} */ hash, /** @type {number} */ byte) =>
    BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100_0000_01b3n);
  return new TextEncoder()
    .encode(JSON.stringify({ task, inputs, config }))
    .reduce(mix, 0xcbf2_9ce4_8422_2325n)
    .toString(36);
}

/**
 * @param {Row} row
 * @param {AudioFile | undefined} audio
 * @returns {Span}
 */
export function readSpan({ start: first, end: last, channel, kind }, audio) {
  const start = readTime(first);
  const end = readTime(last);
  const length = audio ? audio.samples / audio.sample_rate : Infinity;
  if (end <= start) throw new Mistake("The end must come after the start.");
  if (start < 0 || start > length || end > length + END_SLACK_SECONDS) {
    throw new Mistake(
      `This lies outside the recording${audio ? `, which ends at ${clock(length, 3)}` : ""}.`,
    );
  }
  return { start, end, ...(channel !== undefined && { channel }), ...(kind && { kind }) };
}

/**
 * @param {Option} option
 * @param {string} text
 * @returns {unknown} Undefined for an empty field.
 */
function readValue({ kind, minimum, maximum }, text) {
  if (!text.trim()) return undefined;
  if (kind === "switch") return text === "true";
  if (kind === "choices") return text.split(" ");
  if (kind === "numbers")
    return text
      .trim()
      .split(/[,;]?\s+|;/)
      .map(readNumber);
  if (kind === "time") return readTime(text);
  if (kind !== "number" && kind !== "integer") return text;
  const value = kind === "integer" ? readWhole(text) : readNumber(text);
  if (value >= minimum && value <= maximum) return value;
  if (maximum === Infinity) throw new Mistake(`Give ${minimum} or more.`);
  throw new Mistake(
    minimum === -Infinity ? `Give ${maximum} or less.` : `Give a number from ${minimum} to ${maximum}.`,
  );
}

/** @param {string} text */
function readWhole(text) {
  const value = readNumber(text);
  if (!Number.isInteger(value)) throw new Mistake("Give a whole number.");
  if (!Number.isSafeInteger(value)) throw new Mistake("This number is too large.");
  return value;
}

/**
 * @param {Config} config
 * @param {string[]} path
 * @param {unknown} value
 */
function put(config, [name, ...rest], value) {
  // Without a prototype, so that a source may be called anything.
  if (rest.length) put((config[name] ??= Object.create(null)), rest, value);
  else config[name] = value;
}
