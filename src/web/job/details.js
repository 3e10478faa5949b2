// A result's pictures, its list of repairs, its report and its options.

/** @import { Job } from "../types.js" */
import { save } from "../actions/saving.js";
import { get } from "../api/request.js";
import { h } from "../dom.js";
import { title } from "../format.js";
import { iconButton } from "../icons.js";
import { currentResult } from "../state/lookups.js";
import { resource } from "../state/resources.js";
import { downloadButton } from "./download.js";
import { failure } from "./failure.js";

/**
 * A report may be long, and the page is drawn often.
 * @type {WeakMap<object, string>}
 */
const texts = new WeakMap();

export function jobDetails() {
  const job = currentResult();
  if (!job) return null;
  const pictures = Object.keys(job.outputs).filter((name) => job.outputs[name].media_type === "image/png");
  return h(
    "div",
    { class: "stack" },
    pictures.length > 0 && h("div", { class: "pictures" }, ...pictures.map((name) => figure(job, name))),
    job.outputs.markers &&
      h("div", {}, downloadButton("Save the list of places", [{ job, output: "markers" }])),
    fold("Report", job.report ?? {}),
    fold("Options used", job.config),
  );
}

/**
 * @param {Job} job
 * @param {string} name
 */
function figure(job, name) {
  const { url } = job.outputs[name];
  const caption = title(name.replace("plot.", ""));
  const { value: src, error } = resource(`picture ${url}`, async (signal) =>
    URL.createObjectURL(await get(url, "blob", signal)),
  );
  const download = iconButton("download", `Download ${name}`, () => save([{ job, output: name }]));
  return h(
    "figure",
    {},
    h("figcaption", { class: "row spread" }, caption, download),
    failure(error),
    src && h("img", { src, alt: `Plot: ${caption}` }),
  );
}

/**
 * @param {string} label
 * @param {object} value
 */
function fold(label, value) {
  if (!texts.has(value)) texts.set(value, JSON.stringify(value, null, 2));
  return h("details", {}, h("summary", {}, label), h("pre", { tabindex: 0 }, texts.get(value)));
}
