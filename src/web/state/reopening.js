// From a job back to the form that stands for it.

/** @import { Config, Form, Job, Note, Row, Span, Task } from "../types.js" */
import { addSource, emptyForm, leaves, rowOf } from "./draft.js";
import { noteOf } from "./notes.js";
import { MANAGED, Submission, fingerprint } from "./submission.js";

/**
 * @param {Task} task
 * @param {Job} job
 * @param {number} rate Of its recording.
 */
export function formOf(task, job, rate) {
  const { inputs, config } = job;
  const { chosen, filledIn, named } = noteOf(job);
  /** @type {Form} */
  const form = { ...emptyForm(task), sources: [] };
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
  if (task.recording?.required === false && inputs.audio && form.sources.length) form.withRecording = true;
  for (const { path, kind, default: usual } of leaves(task.options)) {
    const value = valueAt(config, path);
    if (MANAGED.includes(path) || value === undefined || value === usual || value.length === 0) continue;
    if (kind === "spans") form.spans[path] = value.map(row);
    else if (!kind.endsWith("by-source")) {
      const isChosen = chosen ? chosen.includes(path) : !isImplied(path, config, rate);
      if (isChosen) form.values[path] = [value].flat().join(" ");
    } else {
      for (const [name, own] of Object.entries(value)) {
        if (kind === "spans-by-source") source(name).spans[path] = own.map(row);
        else source(name).values[path] = String(own);
      }
    }
  }
  // The server does not say what a script chose, so every nested option counts as filled in by the server.
  form.filledIn = chosen ? filledIn : Object.keys(form.values).filter((path) => path.includes("/"));
  for (const own of form.sources) own.namedAfter = named?.includes(own.name) ? own.name : undefined;
  if (form.sources.length === 0) form.sources = emptyForm(task).sources;
  const recording = { id: inputs.audio, track: config.track ?? 0, audio: undefined };
  form.run = { job: job.id, fingerprint: fingerprint(new Submission(task, form, recording).request) };
  return form;
}

/**
 * What a job must remember of its form to be reopened.
 * @param {Form} form
 * @returns {Note}
 */
export function noteOn({ values, filledIn, sources }) {
  const named = sources.filter(({ namedAfter }) => namedAfter !== undefined).map(({ name }) => name);
  return { chosen: Object.keys(values), filledIn, named };
}

/**
 * Whether an option has the value that it would get anyway.
 * @param {string} path
 * @param {Config} config
 * @param {number} rate
 */
function isImplied(path, { output }, rate) {
  if (path === "output/rate") return output.rate === rate;
  return ["output/sample_format", "output/dither"].includes(path) && output.sample_format === "f32";
}

/**
 * @param {Config} config
 * @param {string} path
 * @returns {any} Undefined for null too.
 */
function valueAt(config, path) {
  return path.split("/").reduce((part, name) => part?.[name] ?? undefined, config);
}
