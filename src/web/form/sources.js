// The named sources of a task. Each has a file for any family of inputs, and the spans where it sounds.

/** @import { Source } from "../types.js" */
/** @import { Mistakes } from "./mistakes.js" */
import { attach, attachSources, detach } from "../actions/attaching.js";
import { dropTarget } from "../actions/dropping.js";
import { button, h } from "../dom.js";
import { title } from "../format.js";
import { iconButton } from "../icons.js";
import { addSource, leaves, sourceName, sourceNoun } from "../state/draft.js";
import { colourOf, spanLists } from "../state/marks.js";
import { currentForm, currentTask, edit } from "../state/store.js";
import { helpOf, labelOf, prose } from "../words.js";
import { fold } from "./fields.js";
import { picker } from "./picker.js";
import { spanField } from "./spans.js";
import { textInput } from "./text.js";

/** How many of a task's families of inputs are shown before the fold. */
const USUAL_FAMILIES = 2;

/** @param {Mistakes} mistakes */
export function sourcesField(mistakes) {
  const task = currentTask();
  const form = currentForm();
  const noun = sourceNoun(task);
  const add = async () => {
    const { key } = addSource(form);
    await edit(() => {});
    document.getElementById(`/sources/${key}`)?.focus();
  };
  const ways = [...leaves(task.options).filter(({ kind }) => kind === "spans-by-source"), ...task.families];
  const help = ways.map((way) =>
    h(
      "p",
      { class: "help" },
      ways.length > 1 && h("b", {}, `${labelOf(way.name)}: `),
      prose(helpOf(task.name, way)),
    ),
  );
  return h(
    "fieldset",
    { class: "sources", ...dropTarget(attachSources) },
    h("legend", {}, `${title(noun)}s`),
    h("div", { class: "cards" }, ...form.sources.map((source) => card(source, mistakes))),
    button(`Add another ${noun}`, add, { id: "add-source" }),
    mistakes.take("/sources").note,
    help.length > 1 ? fold("What these mean", 0, ...help) : help[0],
  );
}

/**
 * @param {Source} source
 * @param {Mistakes} mistakes
 */
function card(source, mistakes) {
  const task = currentTask();
  const form = currentForm();
  const field = `/sources/${source.key}`;
  const noun = sourceNoun(task);
  const { note, invalid } = mistakes.take(field);
  const remove = () => {
    for (const slot of task.families) void detach(slot, source);
    form.sources.splice(form.sources.indexOf(source), 1);
    document.getElementById("add-source")?.focus();
  };
  const drop = (/** @type {File[]} */ [first, ...others]) => {
    const model = first.name.endsWith(".wmm") && task.families.find(({ name }) => name === "model");
    attach(first, model || task.families[0], source);
    attachSources(others);
  };
  // A solo is the easiest way to teach a source, so it comes first, and any other marks are folded away.
  const [list, ...rareLists] = spanLists()
    .filter((other) => other.source === source)
    .sort((a, b) => Number(b.option === "solos") - Number(a.option === "solos"));
  const numbers = leaves(task.options).filter(
    ({ kind }) => kind === "integer-by-source" || kind === "number-by-source",
  );
  const rare = task.families.slice(USUAL_FAMILIES);
  const rareFields = [
    ...rareLists.map((other) => spanField(other, mistakes)),
    ...rare.map((slot) => picker(slot, mistakes, source)),
    ...numbers.map(({ name, path, description }) => {
      const id = `${field}/${path}`;
      const set = (/** @type {string} */ text) => (source.values[path] = text);
      const own = mistakes.take(id);
      const input = textInput(id, source.values[path] ?? "", set, {
        id,
        placeholder: "automatic",
        ...own.invalid,
      });
      return h(
        "div",
        { class: "field", "data-field": id },
        h("label", { for: id, title: prose(description) }, labelOf(name)),
        input,
        own.note,
      );
    }),
  ];
  const set = [
    ...rareLists.map(({ rows }) => rows.length),
    ...rare.map(({ name }) => source.files[name]),
    ...Object.values(source.values),
  ].filter(Boolean).length;
  const name = {
    id: field,
    "aria-label": `Name of the ${noun}`,
    placeholder: sourceName(task, source),
    ...invalid,
  };
  return h(
    "div",
    { class: "card", "data-colour": colourOf(source), ...dropTarget(drop) },
    h(
      "div",
      { class: "row" },
      textInput(
        field,
        source.name,
        (text) => Object.assign(source, { name: text, namedAfter: undefined }),
        name,
      ),
      iconButton("remove", `Remove this ${noun}`, remove),
    ),
    note,
    list && spanField(list, mistakes),
    ...task.families.slice(0, USUAL_FAMILIES).map((slot) => picker(slot, mistakes, source)),
    rareFields.length > 0 && fold("More", set, ...rareFields),
  );
}
