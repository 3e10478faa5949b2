// The panel in which a task is chosen, set up and started.

/** @import { AudioFile, Job, JobRequest, Task } from "../types.js" */
import { currentKey } from "../api/key.js";
import { button, fill, h, uniqueId } from "../dom.js";
import { title } from "../format.js";
import { curlCommand } from "./curl.js";
import { clearErrors, showError } from "./errors.js";
import { TaskFields } from "./task-fields.js";

/** What the Repair button runs. It comes first in the menu. */
const REPAIR_TASK = "restore";

/**
 * @typedef {object} Listener
 * @property {() => Job[]} recentJobs
 * @property {() => void} onChange
 * @property {(request: JobRequest) => Promise<void>} onSubmit
 */

export class TaskForm {
  /**
   * Every task keeps what was entered for it.
   * @type {Map<string, { fields: TaskFields, radio: HTMLInputElement }>}
   */
  #tasks = new Map();
  #body = h("div");
  #run = h("button", { class: "primary run" });
  #footer = h("div", { class: "stack submit" }, this.#run);
  #command = h("pre", { tabindex: 0, "aria-label": "curl command" });

  /**
   * @param {Task[]} tasks
   * @param {Listener} listener
   */
  constructor(tasks, listener) {
    this.listener = listener;
    const [name, onChange] = [uniqueId(), () => this.refresh()];
    const menu = h("div", { class: "tasks", role: "radiogroup", "aria-label": "Task" });
    for (const task of tasks.toSorted(
      (a, b) => Number(b.name === REPAIR_TASK) - Number(a.name === REPAIR_TASK),
    )) {
      const radio = h("input", {
        type: "radio",
        class: "unseen",
        name,
        onchange: () => this.choose(task.name),
      });
      this.#tasks.set(task.name, { fields: new TaskFields(task, { ...listener, onChange }), radio });
      menu.append(h("label", {}, radio, title(task.name)));
    }
    const copy = button("Copy", () => this.#copy(copy));
    const curl = h("details", { class: "curl" }, h("summary", {}, "The same with curl"), this.#command, copy);
    this.element = h("form", { class: "stack", oninput: onChange }, menu, this.#body, this.#footer, curl);
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      void this.#submit();
    });
    this.current = [...this.#tasks.values()][0].fields;
  }

  /** @param {string} [name] */
  choose(name = REPAIR_TASK) {
    const task = this.#tasks.get(name);
    if (!task) return;
    task.radio.checked = true;
    this.current = task.fields;
    this.element.dataset.task = name;
    this.#run.textContent = `Run ${name}`;
    fill(this.#body, task.fields.element);
    clearErrors(this.element);
    this.refresh();
  }

  /** With the options that are set for it, whichever task is shown. */
  repairRequest() {
    return (this.#tasks.get(REPAIR_TASK)?.fields ?? this.current).read();
  }

  /** @param {AudioFile | null} recording */
  setRecording(recording) {
    for (const { fields } of this.#tasks.values()) fields.marks.restart(recording);
    clearErrors(this.element);
    this.refresh();
  }

  /** Call this when the list of recent jobs has changed. */
  offerResults() {
    for (const { fields } of this.#tasks.values()) fields.pickers.forEach((picker) => picker.refresh());
    this.refresh();
  }

  refresh() {
    const server = { origin: location.origin, needsKey: currentKey() !== null };
    this.#command.textContent = curlCommand(this.current.read(), server);
    this.listener.onChange();
  }

  /** @param {unknown} error */
  showError(error) {
    showError(this.element, error, this.#footer);
  }

  async #submit() {
    // Unlike `disabled`, this keeps the keyboard's focus on the button.
    if (this.#run.ariaDisabled) return;
    this.#run.ariaDisabled = "true";
    const fields = this.current;
    clearErrors(this.element);
    try {
      await Promise.all(fields.pickers.map((picker) => picker.ready));
      // An upload that was refused meanwhile has said so, and the job would lack its file.
      if (!this.element.querySelector(".error")) await this.listener.onSubmit(fields.read());
    } catch (error) {
      this.showError(error);
    } finally {
      this.#run.ariaDisabled = null;
    }
  }

  /** @param {HTMLButtonElement} pressed */
  async #copy(pressed) {
    try {
      await navigator.clipboard.writeText(this.#command.textContent);
      pressed.textContent = "Copied";
      setTimeout(() => (pressed.textContent = "Copy"), 2000);
    } catch {
      // There is no clipboard on plain HTTP beyond localhost.
      getSelection()?.selectAllChildren(this.#command);
    }
  }
}
