// A control for each kind of option. Values are checked by the server, which has the words for it.

/** @import { Option } from "../types.js" */
import { h, prose, uniqueId } from "../dom.js";
import { title } from "../format.js";

/**
 * `read` gives undefined while the option is at its default, which keeps requests short.
 * @typedef {{ element: HTMLElement, read: () => unknown }} Field
 */

/**
 * @param {Option} option
 * @param {string} parent The JSON pointer of the object that holds it.
 * @returns {Field}
 */
export function optionField(option, parent) {
  const pointer = `${parent}/${option.name}`;
  if (option.kind === "group") return groupField(option, pointer);
  const { control, read } = controlFor(option);
  const help = h("p", { class: "help", id: uniqueId() }, prose(option.description));
  control.id = uniqueId();
  control.setAttribute("aria-describedby", help.id);
  const label = h("label", { for: control.id }, title(option.name));
  return { element: h("div", { class: "field", "data-pointer": pointer }, label, control, help), read };
}

/**
 * The options that are set, by name.
 * @param {[string, Field][]} fields
 */
export function readAll(fields) {
  const values = fields.map(([name, field]) => /** @type {const} */ ([name, field.read()]));
  return Object.fromEntries(values.filter(([, value]) => value !== undefined));
}

/**
 * @param {Option} option
 * @param {string} pointer
 * @returns {Field}
 */
function groupField(option, pointer) {
  /** @type {[string, Field][]} */
  const fields = option.children.map((child) => [child.name, optionField(child, pointer)]);
  const element = h(
    "details",
    { class: "group", "data-pointer": pointer },
    h("summary", {}, title(option.name)),
    h("p", { class: "help" }, prose(option.description)),
    ...fields.map(([, field]) => field.element),
  );
  const read = () => {
    const values = readAll(fields);
    return Object.keys(values).length ? values : undefined;
  };
  return { element, read };
}

/**
 * @param {Option} option
 * @returns {{ control: HTMLElement, read: () => unknown }}
 */
function controlFor({ kind, choices, default: initial }) {
  if (kind === "switch" && initial !== undefined) {
    const box = h("input", { type: "checkbox", checked: initial === true });
    return { control: box, read: () => (box.checked === initial ? undefined : box.checked) };
  }
  if (kind === "choice" || kind === "switch") {
    const values = [
      ...(initial === undefined ? [undefined] : []),
      ...(kind === "choice" ? choices : [true, false]),
    ];
    const items = values.map((value) =>
      h("option", { selected: value === initial }, String(value ?? "default")),
    );
    const menu = h("select", {}, ...items);
    const read = () => (values[menu.selectedIndex] === initial ? undefined : values[menu.selectedIndex]);
    return { control: menu, read };
  }
  const placeholder = initial === undefined ? "default" : JSON.stringify(initial);
  const input = h("input", { type: "text", placeholder, autocomplete: "off", spellcheck: "false" });
  return { control: input, read: () => parse(input.value.trim(), kind) };
}

/**
 * Text that is not of its kind is sent as it is, for the server to refuse.
 * @param {string} text
 * @param {Option["kind"]} kind
 * @returns {unknown}
 */
export function parse(text, kind) {
  if (text === "") return undefined;
  if (kind === "number") return Number.isFinite(Number(text)) ? Number(text) : text;
  try {
    return kind === "text" ? text : JSON.parse(text);
  } catch {
    return text;
  }
}
