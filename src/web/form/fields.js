// A control for each kind of option.

/** @import { Attribute, Child } from "../dom.js" */
/** @import { Option } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { h, menu } from "../dom.js";
import { choose, chosen, leaves, setValue } from "../state/draft.js";
import { spanList } from "../state/marks.js";
import { isInUse } from "../state/relevance.js";
import { currentForm, currentTask, edit, state } from "../state/store.js";
import { helpOf, labelOf, prose } from "../words.js";
import { spanField } from "./spans.js";
import { textInput } from "./text.js";

/**
 * @param {Option} option
 * @param {Mistakes} mistakes
 * @returns {Child}
 */
export function optionField(option, mistakes) {
  const field = `/config/${option.path}`;
  const label = labelOf(option.name);
  // These are on the cards of the sources.
  if (option.kind.endsWith("by-source")) return null;
  if (!isInUse(currentTask(), currentForm(), option.path)) return null;
  const help = h("p", { class: "help", id: `help${field}` }, prose(helpOf(state.draft.task, option)));
  const list = spanList(field);
  if (list) return h("div", { class: "marked" }, spanField(list, mistakes), help);
  const { note, invalid } = mistakes.take(field);
  if (option.kind === "group") {
    return fold(
      label,
      changed(option.children),
      help,
      ...option.children.map((child) => optionField(child, mistakes)),
      note,
    );
  }
  if (option.kind === "choices") {
    return h("fieldset", { "data-field": field }, h("legend", {}, label), ...boxes(option), help, note);
  }
  const control = controlFor(option, field, { id: field, "aria-describedby": help.id, ...invalid });
  return h(
    "div",
    { class: "field", "data-field": field },
    h("label", { for: field }, label),
    control,
    help,
    note,
  );
}

/**
 * What is folded away still runs, so the fold says how much of it is set.
 * @param {string} label
 * @param {number} set
 * @param {...Child} content
 */
export function fold(label, set, ...content) {
  const summary = h("summary", {}, label, set > 0 && h("span", { class: "badge" }, `${set} set`));
  return h("details", { class: "group" }, summary, ...content);
}

/**
 * How many of `options` are not at their default.
 * @param {Option[]} options
 */
export function changed(options) {
  const form = currentForm();
  const { values, spans } = form;
  const isSet = (/** @type {Option} */ { path, default: usual }) =>
    spans[path]?.length || (values[path]?.trim() && values[path] !== String(usual));
  return leaves(options).filter((option) => isSet(option) && isInUse(currentTask(), form, option.path))
    .length;
}

/** @param {Option} option */
function boxes({ path, choices }) {
  const form = currentForm();
  return choices.map((choice) => {
    const onchange = (/** @type {{ target: HTMLInputElement }} */ { target }) =>
      edit(() => choose(form, path, choice, target.checked));
    const box = h("input", { type: "checkbox", checked: chosen(form, path).includes(choice), onchange });
    return h("label", { class: "row" }, box, choice);
  });
}

/**
 * @param {Option} option
 * @param {string} field
 * @param {Record<string, Attribute>} attributes
 */
function controlFor({ kind, path, choices, default: initial }, field, attributes) {
  const form = currentForm();
  const { values } = form;
  const usual = [initial ?? []].flat().join(" ");
  const set = (/** @type {string} */ text) => setValue(form, path, text);
  const pick = (/** @type {string} */ value) => edit(() => set(value === usual ? "" : value));
  if (kind === "switch" && initial !== undefined) {
    const onchange = (/** @type {{ target: HTMLInputElement }} */ { target }) => pick(String(target.checked));
    return h("input", {
      type: "checkbox",
      checked: (values[path] ?? usual) === "true",
      onchange,
      ...attributes,
    });
  }
  if (kind === "choice" || kind === "switch") {
    const items =
      kind === "switch"
        ? [
            { value: "true", label: "yes" },
            { value: "false", label: "no" },
          ]
        : choices.map((value) => {
            const { formats, networks } = state.server;
            const offered = path === "output/format" ? formats : value === "deepfilternet3" ? networks : null;
            const disabled = offered?.includes(value) === false;
            return { value, label: disabled ? `${value} (not on this server)` : value, disabled };
          });
    return menu(
      [...(usual ? [] : [{ value: "", label: "automatic" }]), ...items],
      values[path] ?? usual,
      pick,
      attributes,
    );
  }
  return textInput(field, values[path] ?? "", set, { placeholder: usual || "automatic", ...attributes });
}
