// Choosing the file for one input: from the disk, or among the results of earlier jobs.

/** @import { Slot, Source } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { attach, detach, uploadsOf } from "../actions/attaching.js";
import { dropTarget } from "../actions/dropping.js";
import * as jobs from "../api/jobs.js";
import { Unreachable } from "../api/request.js";
import { button, h, menu } from "../dom.js";
import { duration, moment, stem } from "../format.js";
import { iconButton } from "../icons.js";
import { jobList } from "../state/listing.js";
import { fileOf } from "../state/lookups.js";
import { nameAfter, sourcesAmong } from "../state/naming.js";
import { currentForm, edit } from "../state/store.js";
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
  const field = source ? `/sources/${source.key}/${slot.name}` : `/inputs/${slot.name}`;
  const { files } = source ?? currentForm();
  const label = fileLabelOf(slot.name);
  const upload = uploadsOf(source ?? currentForm()).get(slot.name);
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
  const takeEarlier = (/** @type {string} */ chosen) => {
    files[slot.name] = chosen;
    if (source) nameAfter(currentForm(), source, earlier.find(({ value }) => value === chosen)?.name);
  };
  const name = upload?.content.name ?? earlier.find(({ value }) => value === id)?.label ?? file?.name ?? "…";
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
              (value) => edit(() => takeEarlier(value)).then(refocus),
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
    upload?.error instanceof Unreachable && button("Try again", () => attach(upload.content, slot, source)),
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
  const { value: made = [] } = jobList(kind, async (signal) => {
    const found = [];
    for await (const job of jobs.list({ task, limit: "200" }, signal)) found.push(job);
    return found;
  });
  return made.flatMap(({ inputs, outputs, report, created_at: created }) => {
    if (!outputs[kind]) return [];
    const sources = sourcesAmong(inputs);
    const name = stem(stem(outputs[kind].name));
    const parts = new Set([name, ...sources, report?.seconds && duration(report.seconds), moment(created)]);
    return { value: outputs[kind].id, name, label: [...parts].filter(Boolean).join(" · ") };
  });
}
