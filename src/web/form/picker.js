// Choosing the file for one input: from the disk, or among the results of earlier jobs.

/** @import { Slot, Source, StoredFile } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { dropTarget } from "../actions/dropping.js";
import { attach, detach, fieldOf, uploadKey } from "../actions/opening.js";
import * as jobs from "../api/jobs.js";
import { button, h, menu } from "../dom.js";
import { duration, moment, stem } from "../format.js";
import { iconButton } from "../icons.js";
import { fileOf } from "../state/lookups.js";
import { resource } from "../state/resources.js";
import { currentForm, edit, state } from "../state/store.js";
import { errorNote, fileLabelOf, prose } from "../words.js";

/**
 * The task that makes each kind of file. Its output has the name of the input that takes it.
 * @type {Record<string, string | undefined>}
 */
const MAKERS = { model: "learn", stream: "encode" };

/**
 * @param {Slot} slot
 * @param {Mistakes} mistakes
 * @param {Source} [source]
 */
export function picker(slot, mistakes, source) {
  const field = fieldOf(slot, source);
  const { files } = source ?? currentForm();
  const label = fileLabelOf(slot.name);
  const upload = state.uploads.get(uploadKey(field));
  const id = files[slot.name];
  const { value: file, error = upload?.error } = fileOf(id);
  const earlier = earlierFiles(slot.name);
  const input = () => /** @type {HTMLInputElement} */ (document.getElementById(field));
  const refocus = () => input()?.parentElement?.querySelector("button")?.focus();
  const onchange = () => {
    const [chosen] = input().files ?? [];
    if (chosen) attach(chosen, slot, source);
    input().value = "";
  };
  const name = upload?.name ?? earlier.find(({ value }) => value === id)?.label ?? file?.name ?? "…";
  const content =
    upload || id
      ? [
          upload && !error
            ? h("progress", { "aria-label": "Upload", value: upload.fraction })
            : h("span", { class: "name", title: name }, name),
          iconButton("remove", `Remove the ${label.toLowerCase()}`, () => detach(slot, source).then(refocus)),
        ]
      : [
          earlier.length > 0 &&
            menu(
              [{ value: "", label: "Earlier…" }, ...earlier],
              "",
              (value) => edit(() => (files[slot.name] = value)).then(refocus),
              {
                "aria-label": `An earlier ${slot.name}`,
              },
            ),
          button("Choose…", () => input().click(), { "aria-label": `Choose the ${label.toLowerCase()}` }),
        ];
  return h(
    "div",
    {
      class: "field picker",
      "data-field": field,
      ...dropTarget(([dropped]) => attach(dropped, slot, source)),
    },
    h("label", { for: field, title: prose(slot.description) }, label),
    h("input", { type: "file", id: field, hidden: true, onchange }),
    h("div", { class: "row chosen" }, ...content),
    !source && h("p", { class: "help" }, prose(slot.description)),
    error !== undefined && errorNote(error),
    mistakes.take(field).note,
  );
}

/**
 * All that the server holds of a kind, each with what tells it from others of its name.
 * @param {string} kind
 */
function earlierFiles(kind) {
  const task = MAKERS[kind];
  if (!task) return [];
  const load = async (/** @type {AbortSignal} */ signal) => {
    const found = [];
    for await (const job of jobs.list({ task, status: "succeeded", limit: "200" }, signal)) {
      /** @type {StoredFile | undefined} */
      const file = job.outputs[kind];
      const names = Object.keys(job.inputs).flatMap((name) => name.match(/\.(.*)/)?.[1] ?? []);
      const learnt = job.report?.seconds && duration(job.report.seconds);
      const name = file && stem(stem(file.name));
      const parts = new Set([name, ...names, learnt, moment(job.created_at)]);
      if (file) found.push({ value: file.id, label: [...parts].filter(Boolean).join(" · ") });
    }
    return found;
  };
  return resource(`history ${kind}`, load).value ?? [];
}
