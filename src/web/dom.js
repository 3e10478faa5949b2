// Building elements. Text only ever becomes text nodes, so no name can turn into markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {string | number | boolean | undefined | ((event: any) => unknown)} Attribute */

/**
 * The names of each element's listeners, such as `onclick`.
 * @type {WeakMap<Element, string[]>}
 */
const listeners = new WeakMap();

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
    if (typeof value === "function") {
      // A listener that returned false would cancel its event.
      Reflect.set(element, name, (/** @type {Event} */ event) => void value(event));
      listeners.set(element, [...(listeners.get(element) ?? []), name]);
    } else if (value === true && !name.startsWith("aria-")) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * Replaces the content of `element`.
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.map(nodeOf));
}

/**
 * Makes the content of `element` like `children`, but keeps the elements that are there, and with them the
 * focus, the caret and open folds. One whose `data-key` differs is replaced. A listener must therefore reach
 * its element through the event.
 * @param {Element} element
 * @param {...Child} children
 */
export function patch(element, ...children) {
  const present = [...element.childNodes];
  children.map(nodeOf).forEach((wanted, index) => {
    const node = present[index];
    if (!node) element.append(wanted);
    else if (node.nodeName !== wanted.nodeName || keyOf(node) !== keyOf(wanted)) node.replaceWith(wanted);
    else if (node instanceof Element && wanted instanceof Element) liken(node, wanted);
    else if (node.nodeValue !== wanted.nodeValue) node.nodeValue = wanted.nodeValue;
  });
  for (const surplus of present.slice(children.length)) surplus.remove();
}

/**
 * An absent child keeps its place, so that its siblings stay matched when it comes.
 * @param {Child} child
 */
function nodeOf(child) {
  return !child ? new Comment() : typeof child === "string" ? new Text(child) : child;
}

/** @param {Node} node */
function keyOf(node) {
  return node instanceof Element ? node.getAttribute("data-key") : null;
}

/**
 * @param {Element} element
 * @param {Element} wanted
 */
function liken(element, wanted) {
  for (const name of element.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  for (const name of listeners.get(element) ?? []) Reflect.set(element, name, null);
  for (const name of listeners.get(wanted) ?? []) Reflect.set(element, name, Reflect.get(wanted, name));
  listeners.set(element, listeners.get(wanted) ?? []);

  const live = wanted.matches("input:not([type=file])") ? ["value", "checked"] : [];
  if (wanted.matches("select")) live.push("selectedIndex");
  const values = live.map((name) => Reflect.get(wanted, name));
  patch(element, ...wanted.childNodes);
  live.forEach((name, index) => {
    if (Reflect.get(element, name) !== values[index]) Reflect.set(element, name, values[index]);
  });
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

/**
 * @param {string} label
 * @param {(event: Event) => unknown} action
 * @param {Record<string, Attribute>} [attributes]
 */
export function button(label, action, attributes = {}) {
  // Unlike `disabled`, `aria-disabled` keeps the keyboard's focus on the button.
  const onclick = attributes["aria-disabled"] ? undefined : action;
  return h("button", { type: "button", onclick, ...attributes }, label);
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
 * @param {{ value: string, label: string, disabled?: boolean }[]} items
 * @param {string} chosen
 * @param {(value: string) => void} onChange
 * @param {Record<string, Attribute>} [attributes]
 */
export function menu(items, chosen, onChange, attributes = {}) {
  const options = items.map(({ value, label, disabled }) =>
    h("option", { value, disabled, selected: value === chosen }, label),
  );
  return h("select", { onchange: (event) => onChange(event.target.value), ...attributes }, ...options);
}

/**
 * Radio buttons that look like one switch.
 * @param {string} name
 * @param {{ value: string, label: string, key?: string }[]} items
 * @param {string} chosen
 * @param {(value: string) => void} onChange
 */
export function segments(name, items, chosen, onChange, look = "segments") {
  const labels = items.map(({ value, label, key }) => {
    const state = { checked: value === chosen, onchange: () => onChange(value), "aria-keyshortcuts": key };
    const radio = h("input", { type: "radio", class: "unseen", name, value, ...state });
    return h("label", { title: key && `Key: ${key.toUpperCase()}` }, radio, label);
  });
  return h("div", { class: look, role: "radiogroup", "aria-label": name }, ...labels);
}

/**
 * Whether the page itself gave up on a request, which is nothing to report.
 * @param {unknown} error
 */
export function isAbort(error) {
  return error instanceof DOMException && error.name === "AbortError";
}
