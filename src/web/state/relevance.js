// Which options and inputs apply, given the rest of a form. The others are neither shown nor sent.

/** @import { Form, Task } from "../types.js" */
import { hasStages, isOn, stagesUsing } from "./stages.js";

/** What a song's split takes. All else in `separate` guides named sources. */
const WITH_SPLIT = /^(split|quality|declip|gaps|seed|output)\b/;

/**
 * @param {Task} task
 * @param {Form} form
 * @param {string} path Of an option, or the name of an input.
 */
export function isInUse(task, form, path) {
  if (hasStages(task)) {
    // Marked gaps are filled even if no dropouts are looked for.
    if (path === "gaps" && form.spans.gaps?.length) return true;
    const stages = stagesUsing(path);
    return stages.length === 0 || stages.some((stage) => isOn(task, form, stage));
  }
  if (isSplit(form)) return WITH_SPLIT.test(path);
  if (path === "factors") return (form.values.method ?? "auto") !== "auto";
  if (path === "calibrate") return form.sources.some(({ files }) => files.filter);
  return true;
}

/**
 * Whether a song is split without named sources.
 * @param {Form} form
 */
export function isSplit(form) {
  return Boolean(form.values.split);
}

/**
 * @param {Task} task
 * @param {Form} form
 */
export function usesRecording({ recording }, form) {
  if (!recording || recording.required) return recording !== undefined;
  return form.withRecording ?? form.sources.every((source) => !Object.values(source.files).some(Boolean));
}
