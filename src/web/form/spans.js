// Lists of spans, which are dragged on the timeline or typed in.

/** @import { AudioFile, Highlight, Range } from "../types.js" */
import { button, h, uniqueId } from "../dom.js";
import { iconButton } from "../icons.js";
import { parse } from "./fields.js";

/** The lists of one form, and which of them a drag adds to. */
export class Marks {
  /** @type {SpanList[]} */
  lists = [];
  /** @type {AudioFile | null} */
  recording = null;
  unit = "seconds";
  radioName = uniqueId();

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
  }

  /** @returns {SpanList | undefined} */
  get armed() {
    return this.lists.find((list) => list.radio.checked);
  }

  /** @returns {Highlight[]} */
  get highlights() {
    return this.lists.map((list) => ({ label: list.name, colour: list.colour, ranges: list.ranges }));
  }

  /** @param {AudioFile | null} recording */
  restart(recording) {
    this.recording = recording;
    for (const list of this.lists) list.clear();
  }
}

export class SpanList {
  /** @type {{ element: HTMLElement, start: HTMLInputElement, end: HTMLInputElement }[]} */
  #rows = [];
  #table = h("ol", { class: "spans" });

  /**
   * @param {Marks} marks
   * @param {{ name: string, action: string, colour: string }} look `name` labels the spans on the timeline.
   */
  constructor(marks, { name, action, colour }) {
    this.marks = marks;
    this.name = name;
    this.colour = colour;
    this.radio = h("input", { type: "radio", name: marks.radioName, checked: !marks.armed });
    const type = button("Type a span", () => this.add().start.focus(), { class: "link" });
    const head = h("div", { class: "row spread" }, h("label", { class: "row" }, this.radio, action), type);
    this.element = h("div", { class: "span-list" }, head, this.#table);
    marks.lists.push(this);
  }

  /**
   * The rows that are complete, in samples.
   * @returns {Range[]}
   */
  get ranges() {
    const sample = (/** @type {HTMLInputElement} */ input) =>
      Math.round(parseFloat(input.value) * this.#rate);
    const ranges = this.#rows.map(({ start, end }) => ({ start: sample(start), end: sample(end) }));
    return ranges.filter(({ start, end }) => start < end);
  }

  get #rate() {
    return this.marks.recording?.sample_rate ?? 1;
  }

  /** @param {Range} [range] */
  add(range) {
    const [start, end] = /** @type {const} */ (["start", "end"]).map((side) => {
      // As many decimals as tell one sample from the next.
      const value = range && Number((range[side] / this.#rate).toFixed(Math.ceil(Math.log10(this.#rate))));
      return h("input", { type: "text", inputmode: "decimal", "aria-label": `${side} in seconds`, value });
    });
    const remove = iconButton("remove", "Remove the span", () => {
      this.#rows = this.#rows.filter((other) => other !== row);
      row.element.remove();
      this.radio.focus();
      this.marks.onChange();
    });
    const row = {
      element: h("li", {}, h("div", { class: "row" }, start, "to", end, "s", remove)),
      start,
      end,
    };
    this.#rows.push(row);
    this.#table.append(row.element);
    this.marks.onChange();
    return row;
  }

  clear() {
    this.#rows = [];
    this.#table.replaceChildren();
  }

  discard() {
    this.marks.lists = this.marks.lists.filter((list) => list !== this);
  }

  /**
   * The spans in the config's unit, or undefined if there are none.
   * @param {string} pointer Where the request holds them, for errors.
   */
  read(pointer) {
    const time = (/** @type {HTMLInputElement} */ input) => {
      const value = parse(input.value.trim(), "number");
      return typeof value === "number" && this.marks.unit === "samples"
        ? Math.round(value * this.#rate)
        : value;
    };
    this.element.dataset.pointer = pointer;
    this.#rows.forEach((row, index) => (row.element.dataset.pointer = `${pointer}/${index}`));
    return this.#rows.length
      ? this.#rows.map((row) => ({ start: time(row.start), end: time(row.end) }))
      : undefined;
  }
}
