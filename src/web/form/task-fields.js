// The inputs and options of one task.

/** @import { JobRequest, Option, Task } from "../types.js" */
/** @import { Field } from "./fields.js" */
/** @import { Surroundings } from "./picker.js" */
import { h, prose } from "../dom.js";
import { title } from "../format.js";
import { optionField, readAll } from "./fields.js";
import { Picker } from "./picker.js";
import { Sources } from "./sources.js";
import { Marks, SpanList } from "./spans.js";

/** Folded away, as are all groups of options and all optional files. */
const RARE = new Set(["seed", "time_unit", "rest", "bits", "keep"]);

export class TaskFields {
  /** Only shown for a task that can do without it. */
  #usesRecording = h("input", { type: "checkbox", checked: true });

  /**
   * @param {Task} task
   * @param {Surroundings} surroundings
   */
  constructor(task, surroundings) {
    this.task = task;
    this.marks = new Marks(surroundings.onChange);
    this.recordingSlot = task.slots.find((slot) => slot.name === "audio");
    const families = task.slots.filter((slot) => slot.name.includes("."));
    const activity = task.options.find((option) => option.kind === "spans-by-source");
    this.sources = families.length ? new Sources(families, activity, this.marks, surroundings) : undefined;

    const singles = task.slots.filter((slot) => slot !== this.recordingSlot && !families.includes(slot));
    this.singles = singles.map((slot) => new Picker(slot, surroundings));
    for (const { element, slot } of this.singles) {
      element.dataset.pointer = `/inputs/${slot.name}`;
      element.append(h("p", { class: "help" }, prose(slot.description)));
    }
    const options = task.options.filter((option) => option !== activity);
    /** @type {[string, Field][]} */
    this.fields = options.map((option) => [option.name, this.#field(option)]);

    const parts = [
      ...this.singles.map(({ element, slot }) => ({ element, rare: !slot.required })),
      ...options.map((option, index) => ({
        element: this.fields[index][1].element,
        rare: this.#isRare(option),
      })),
    ];
    const [usual, rare] = [false, true].map((wanted) =>
      parts.filter((part) => part.rare === wanted).map((part) => part.element),
    );
    this.element = h(
      "div",
      { class: "stack" },
      h("p", { class: "summary" }, prose(task.summary)),
      this.recordingSlot?.required === false &&
        h("label", { class: "row" }, this.#usesRecording, "Use the open recording"),
      this.sources?.element,
      ...usual,
      rare.length > 0 && h("details", { class: "more" }, h("summary", {}, "More options"), ...rare),
    );
  }

  get pickers() {
    return [...this.singles, ...(this.sources?.pickers ?? [])];
  }

  /** @returns {JobRequest} */
  read() {
    this.marks.unit = String(new Map(this.fields).get("time_unit")?.read() ?? "seconds");
    const { inputs, config } = this.sources?.read() ?? { inputs: {}, config: {} };
    const { recording } = this.marks;
    const singles = this.singles.flatMap(({ name, file }) => (file ? [[name, file]] : []));
    return {
      task: this.task.name,
      inputs: {
        ...(this.recordingSlot && this.#usesRecording.checked && recording && { audio: recording }),
        ...Object.fromEntries(singles),
        ...inputs,
      },
      config: { ...config, ...readAll(this.fields) },
    };
  }

  /** @param {Option} option */
  #isRare({ name, kind }) {
    return (
      RARE.has(name) || kind === "group" || kind === "json" || (kind === "spans" && Boolean(this.sources))
    );
  }

  /**
   * @param {Option} option
   * @returns {Field}
   */
  #field(option) {
    if (option.kind !== "spans") return optionField(option, "/config");
    const list = new SpanList(this.marks, {
      name: option.name,
      action: `Mark ${option.name}`,
      colour: "--gaps",
    });
    const help = h("p", { class: "help" }, prose(option.description));
    return {
      element: h("fieldset", {}, h("legend", {}, title(option.name)), list.element, help),
      read: () => list.read(`/config/${option.name}`),
    };
  }
}
