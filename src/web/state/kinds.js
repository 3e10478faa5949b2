// The kinds of damage, and the switches that Repair has for them.

/** @import { Form, Task } from "../types.js" */
import { REPAIR_TASK, choose, chosen } from "./draft.js";

/**
 * @typedef {object} Kind
 * @property {string} name In reports, and of its colour.
 * @property {string} step The task that repairs it alone.
 * @property {boolean} everywhere It lies under the whole sound, and is repaired only if included.
 * @property {string[]} settings The options and inputs of Repair that only it uses.
 */

/** @type {Kind[]} */
export const KINDS = [
  { name: "clipping", step: "declip", everywhere: false, settings: [] },
  { name: "clicks", step: "declick", everywhere: false, settings: ["sensitivity"] },
  { name: "dropouts", step: "inpaint", everywhere: false, settings: ["gaps"] },
  { name: "hum", step: "dehum", everywhere: true, settings: ["frequency"] },
  {
    name: "noise",
    step: "denoise",
    everywhere: true,
    settings: ["content", "reduction_db", "noise_spans", "noise"],
  },
];

/**
 * @param {Form} form
 * @param {Kind} kind
 */
export function isOn(form, { step, everywhere }) {
  return !chosen(form, "skip").includes(step) && (!everywhere || chosen(form, "include").includes(step));
}

/**
 * @param {Form} form
 * @param {Kind} kind
 * @param {boolean} on
 */
export function switchKind(form, { step, everywhere }, on) {
  choose(form, "skip", step, !on && !everywhere);
  choose(form, "include", step, on && everywhere);
}

/**
 * The settings of a repair that is switched off are neither shown nor sent.
 * @param {Task} task
 * @param {Form} form
 * @param {string} name Of an option or an input.
 */
export function isInUse(task, form, name) {
  const kind = task.name === REPAIR_TASK && KINDS.find(({ settings }) => settings.includes(name));
  return !kind || isOn(form, kind);
}
