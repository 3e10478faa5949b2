// A list of spans, which are dragged on the timeline or typed in.

/** @import { List } from "../state/marks.js" */
/** @import { Row } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { button, h } from "../dom.js";
import { count } from "../format.js";
import { iconButton } from "../icons.js";
import { dropSelection, selection, setMarking } from "../stage.js";
import { subject } from "../state/lookups.js";
import { mark } from "../state/marks.js";
import { edit, state } from "../state/store.js";
import { textInput } from "./text.js";

/** A job from a script may have thousands. The last ones are listed, and all are drawn and sent. */
const MOST_ROWS = 100;

/** @type {Record<string, string | undefined>} */
const ACTIONS = {
  activity: "Mark where it sounds",
  gaps: "Mark a gap",
  noise_spans: "Mark noise alone",
  protect: "Protect a span",
  solos: "Mark a solo",
};

/**
 * @param {List} list
 * @param {Mistakes} mistakes
 */
export function spanField(list, mistakes) {
  const { field, rows, colour, label } = list;
  const isOn = state.marking === field;
  const action = ACTIONS[list.option] ?? `Mark ${label.toLowerCase()}`;
  const within = (/** @type {string} */ selector) =>
    document.querySelector(`[data-field="${field}"] ${selector}`);
  const focus = (/** @type {string} */ selector) =>
    /** @type {HTMLElement | null} */ (within(selector))?.focus();
  const type = () => edit(() => list.add({ start: "", end: "" })).then(() => focus("li:last-child input"));
  const take = () => {
    const range = selection();
    if (range) mark(list, range);
    dropSelection();
  };
  const remove = (/** @type {number} */ index, number = 1) =>
    edit(() => rows.splice(index, number)).then(() => focus(".link"));
  const first = Math.max(0, rows.length - MOST_ROWS);
  return h(
    "div",
    { class: "span-list", "data-field": field, "data-colour": colour },
    h(
      "div",
      { class: "row spread" },
      button(action, () => setMarking(isOn ? "" : field), {
        class: "marker",
        "aria-pressed": `${isOn}`,
        disabled: !subject().file,
      }),
      selection()
        ? button("Use the selection", take, { class: "link" })
        : button("Type times", type, { class: "link" }),
    ),
    h(
      "ol",
      { class: "spans" },
      ...rows
        .slice(first)
        .map((row, index) =>
          spanRow(row, `${field}/${first + index}`, () => remove(first + index), mistakes),
        ),
    ),
    first > 0 &&
      h(
        "p",
        { class: "help" },
        `And ${count(first, "earlier one")}. `,
        button("Remove all", () => remove(0, rows.length), { class: "link" }),
      ),
    mistakes.take(field).note,
  );
}

/**
 * @param {Row} row
 * @param {string} field
 * @param {() => unknown} remove
 * @param {Mistakes} mistakes
 */
function spanRow(row, field, remove, mistakes) {
  const { note, invalid } = mistakes.take(field);
  const input = (/** @type {"start" | "end"} */ side) =>
    textInput(field, row[side], (text) => (row[side] = text), {
      "aria-label": side === "start" ? "Start" : "End",
      placeholder: "m:ss.fff",
      ...invalid,
    });
  const channel = row.channel !== undefined && h("span", { class: "figures" }, `ch. ${row.channel + 1}`);
  return h(
    "li",
    {},
    h(
      "div",
      { class: "row" },
      input("start"),
      "to",
      input("end"),
      channel,
      iconButton("remove", "Remove the span", remove),
    ),
    note,
  );
}
