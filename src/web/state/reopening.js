// From a job back to the form that stands for it.

/** @import { Config, Form, Job, Row, Span, Task } from "../types.js" */
import { addSource, emptyForm, leaves, rowOf } from "./draft.js";
import { MANAGED, Submission, fingerprint } from "./submission.js";

/** For float WAV the server fills these in. As choices, they would stand in the way of another format. */
const FILLED_IN = ["output/sample_format", "output/dither"];

/**
 * @param {Task} task
 * @param {Job} job
 * @param {number} rate Of its recording, for a job that counts in samples.
 */
export function formOf(task, { id, inputs, config }, rate) {
  /** @type {Form} */
  const form = { ...emptyForm(task), sources: [], job: id };
  const source = (/** @type {string} */ name) =>
    form.sources.find((other) => other.name === name) ?? addSource(form, name);
  /** @type {(span: Span) => Row} */
  const row = (span) => ({
    ...(config.time_unit === "samples" ? rowOf(span, rate) : { start: `${span.start}`, end: `${span.end}` }),
    ...(typeof span.channel === "number" && { channel: span.channel }),
    ...(span.kind && { kind: span.kind }),
  });

  for (const [input, file] of Object.entries(inputs)) {
    const [, family, name] = input.match(/^(.*?)\.(.*)$/) ?? [];
    if (family) source(name).files[family] = file;
    else if (input !== "audio") form.files[input] = file;
  }
  if (task.recording?.required === false && inputs.audio) form.withRecording = true;
  const isPlainOutput = config.output?.sample_format === "f32";
  for (const { path, kind, default: usual } of leaves(task.options)) {
    const value = valueAt(config, path);
    if (MANAGED.includes(path) || value === undefined || value === usual || value.length === 0) continue;
    if (isPlainOutput && FILLED_IN.includes(path)) continue;
    if (kind === "spans") form.spans[path] = value.map(row);
    else if (!kind.endsWith("by-source")) form.values[path] = [value].flat().join(" ");
    else {
      for (const [name, own] of Object.entries(value)) {
        if (kind === "spans-by-source") source(name).spans = own.map(row);
        else source(name).values[path] = String(own);
      }
    }
  }
  if (form.sources.length === 0) form.sources = emptyForm(task).sources;
  const recording = { id: inputs.audio, track: config.track ?? 0, audio: undefined };
  form.ran = fingerprint(new Submission(task, form, recording).request);
  return form;
}

/**
 * @param {Config} config
 * @param {string} path
 * @returns {any} Undefined for null too.
 */
function valueAt(config, path) {
  return path.split("/").reduce((part, name) => part?.[name] ?? undefined, config);
}
