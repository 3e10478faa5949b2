// The named sources of a task. Each has a file for any family of inputs, and the spans where it sounds.

/** @import { Option, Slot, StoredFile } from "../types.js" */
/** @import { Surroundings } from "./picker.js" */
/** @import { Marks } from "./spans.js" */
import { button, h, prose } from "../dom.js";
import { sourceColour, title } from "../format.js";
import { iconButton } from "../icons.js";
import { pointerPart } from "./errors.js";
import { Picker } from "./picker.js";
import { SpanList } from "./spans.js";

/** @typedef {{ name: HTMLInputElement, pickers: Picker[], spans: SpanList | undefined }} Card */

export class Sources {
  /** @type {Card[]} */
  #cards = [];
  #cardsMade = 0;
  #list = h("div", { class: "cards" });

  /**
   * @param {Slot[]} families
   * @param {Option | undefined} activity The option that holds spans by source, if the task has one.
   * @param {Marks} marks
   * @param {Surroundings} surroundings
   */
  constructor(families, activity, marks, surroundings) {
    this.families = families;
    this.activity = activity;
    this.marks = marks;
    this.surroundings = surroundings;
    this.noun = families.length === 1 ? families[0].name.split(".")[0] : "source";
    this.addButton = button(`Add another ${this.noun}`, () => {
      this.#add().name.select();
      surroundings.onChange();
    });
    const explain = (/** @type {{ name: string, description: string }} */ { name, description }) =>
      h("p", { class: "help" }, h("b", {}, `${title(name.split(".")[0])}: `), prose(description));
    const help = [...families, ...(activity ? [activity] : [])].map(explain);
    this.element = h(
      "fieldset",
      { class: "sources", "data-pointer": "/inputs" },
      h("legend", {}, `${title(this.noun)}s`),
      this.#list,
      this.addButton,
      ...(help.length > 1
        ? [h("details", { class: "group" }, h("summary", {}, "What these mean"), ...help)]
        : help),
    );
    if (activity) this.#list.dataset.pointer = `/config/${activity.name}`;
    this.#add();
    this.#add();
  }

  get pickers() {
    return this.#cards.flatMap((card) => card.pickers);
  }

  /** The inputs, and the part of the config, of the sources about which anything is given. */
  read() {
    /** @type {[string, StoredFile][]} */
    const inputs = [];
    /** @type {[string, unknown][]} */
    const spans = [];
    const names = this.#cards.map((card) => card.name.value.trim());
    this.#cards.forEach((card, index) => {
      const name = names[index];
      // A request cannot hold one name twice, so the server would never learn of this mistake.
      card.name.setCustomValidity(names.indexOf(name) < index ? `Another ${this.noun} has this name.` : "");
      for (const picker of card.pickers) {
        picker.element.dataset.pointer = `/inputs/${pointerPart(`${picker.name}.${name}`)}`;
        if (picker.file) inputs.push([`${picker.name}.${name}`, picker.file]);
      }
      if (!card.spans) return;
      card.spans.name = name;
      const list = card.spans.read(`/config/${this.activity?.name}/${pointerPart(name)}`);
      if (list) spans.push([name, list]);
    });
    const config = this.activity && spans.length ? { [this.activity.name]: Object.fromEntries(spans) } : {};
    return { inputs: Object.fromEntries(inputs), config };
  }

  #add() {
    const [colour, value] = [sourceColour(this.#cardsMade), `${this.noun} ${++this.#cardsMade}`];
    const card = {
      name: h("input", {
        type: "text",
        value,
        "aria-label": `Name of the ${this.noun}`,
        spellcheck: "false",
      }),
      pickers: this.families.map((slot) => new Picker(slot, this.surroundings)),
      spans:
        this.activity && new SpanList(this.marks, { name: value, action: "Mark where it sounds", colour }),
    };
    const remove = iconButton("remove", `Remove this ${this.noun}`, () => {
      this.#cards = this.#cards.filter((other) => other !== card);
      card.spans?.discard();
      element.remove();
      this.addButton.focus();
      this.surroundings.onChange();
    });
    const [usual, ...rare] = card.pickers.map((picker) => picker.element);
    const others = card.pickers.slice(1).map((picker) => picker.name);
    const element = h(
      "div",
      { class: "card" },
      h("div", { class: "row" }, card.name, remove),
      card.spans?.element,
      usual,
      rare.length > 0 && h("details", {}, h("summary", {}, title(others.join(" or "))), ...rare),
    );
    element.style.setProperty("--colour", `var(${colour})`);
    this.#cards.push(card);
    this.#list.append(element);
    return card;
  }
}
