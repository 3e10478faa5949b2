// Line icons on a grid of 16 by 16.

/** @import { Attribute } from "./dom.js" */
import { button } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";

const PATHS = {
  play: "M4.5 2.5v11l9-5.5z",
  pause: "M4 3h2v10H4zM10 3h2v10h-2z",
  loop: "M2.5 8V7a3 3 0 0 1 3-3h8m-2-2 2 2-2 2M13.5 8v1a3 3 0 0 1-3 3h-8m2 2-2-2 2-2",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  fit: "M1.5 3v10M14.5 3v10M4.5 8h7M6.5 6l-2 2 2 2M9.5 6l2 2-2 2",
  selection: "M5 3H2.5v10H5M11 3h2.5v10H11M8 6v4M6 8h4",
  download: "M8 2v8M4.5 7 8 10.5 11.5 7M3 13.5h10",
  previous: "M10 3 5 8l5 5",
  next: "m6 3 5 5-5 5",
  remove: "m4 4 8 8M12 4l-8 8",
};

/** @param {keyof typeof PATHS} name */
export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  const path = document.createElementNS(SVG, "path");
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("class", "icon");
  svg.ariaHidden = "true";
  path.setAttribute("d", PATHS[name]);
  svg.append(path);
  return svg;
}

/**
 * @param {keyof typeof PATHS} name
 * @param {string} label
 * @param {(event: Event) => unknown} [action]
 * @param {Record<string, Attribute>} [attributes]
 */
export function iconButton(name, label, action = () => {}, attributes = {}) {
  const element = button("", action, { class: "square", title: label, "aria-label": label, ...attributes });
  element.append(icon(name));
  return element;
}
