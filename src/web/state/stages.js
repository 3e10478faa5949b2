// The stages of Repair, as the server lists them, and their switches.

/** @import { Form, Stage, Task } from "../types.js" */
import { choose, chosen } from "./draft.js";
import { state } from "./store.js";

/** The stages whose damage lies in places, and not under the whole sound. */
export function localStages() {
  return state.server.stages.filter((stage) => !stage.optional);
}

/**
 * Whether a task runs the stages, each of which can be switched.
 * @param {Task} task
 */
export function hasStages({ options }) {
  return options.some(({ name }) => name === "include");
}

/**
 * @param {Task} task
 * @param {Form} form
 * @param {Stage} stage
 */
export function isOn(task, form, stage) {
  const { step } = stage;
  return (
    !chosen(form, "skip").includes(step) && (isUsual(task, stage) || chosen(form, "include").includes(step))
  );
}

/**
 * @param {Task} task
 * @param {Form} form
 * @param {Stage} stage
 * @param {boolean} on
 */
export function switchStage(task, form, stage, on) {
  choose(form, "skip", stage.step, !on && isUsual(task, stage));
  choose(form, "include", stage.step, on && !isUsual(task, stage));
}

/**
 * Whether it runs unless it is skipped.
 * @param {Task} task
 * @param {Stage} stage
 */
function isUsual({ name }, { step, optional }) {
  return !optional || (name === "mix" && step === "level");
}

/**
 * The stages that use an option or an input of Repair. Empty if it is for the job as a whole.
 * @param {string} name
 */
export function stagesUsing(name) {
  return state.server.stages.filter(({ options }) => options.includes(name));
}

/**
 * The name of a CSS variable. A kind of damage that the theme does not know gets that of noise.
 * @param {string} damage
 */
export function colourOfDamage(damage) {
  return ["clipping", "clicks", "dropouts", "hum"].includes(damage) ? `--${damage}` : "--noise";
}
