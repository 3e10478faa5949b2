// Building elements. Text only ever becomes text nodes, so no name can turn into markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {string | number | boolean | undefined | ((event: Event) => unknown)} Attribute */

/**
 * An element. A function under a name such as `onclick` becomes a listener.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, Attribute>} [attributes]
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * Replaces the content of `element`, leaving out absent children.
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => child || []));
}

/**
 * An element of index.html.
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function byId(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return element;
}

let idsGiven = 0;

export function uniqueId() {
  return `id-${++idsGiven}`;
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {Record<string, Attribute>} [attributes]
 */
export function button(label, action, attributes = {}) {
  return h("button", { type: "button", onclick: () => action(), ...attributes }, label);
}

/**
 * A button that stays down until it is pressed again.
 * @param {HTMLButtonElement} element
 * @param {(pressed: boolean) => void} onChange
 */
export function toggle(element, onChange) {
  element.ariaPressed ??= "false";
  element.addEventListener("click", () => {
    element.ariaPressed = String(element.ariaPressed !== "true");
    onChange(element.ariaPressed === "true");
  });
  return element;
}

/**
 * The server's prose, whose `backticks` mark code.
 * @param {string} text
 */
export function prose(text) {
  const sentence = text.charAt(0).toUpperCase() + text.slice(1);
  return h("span", {}, ...sentence.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part)));
}

/** @param {unknown} error */
export function errorNote(error) {
  const text = error instanceof Error ? error.message : String(error);
  return h("p", { class: "note error", role: "alert" }, prose(text));
}

/**
 * Whether the page itself gave up on a request, which is nothing to report.
 * @param {unknown} error
 */
export function isAbort(error) {
  return error instanceof DOMException && error.name === "AbortError";
}
