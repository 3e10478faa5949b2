// A field for text, which goes to the draft as it is typed and is judged when it is left.

/** @import { Attribute } from "../dom.js" */
import { h } from "../dom.js";
import { edit, state, update } from "../state/store.js";

/** A note that came at once would move what is being clicked from under the pointer. */
const JUDGING_DELAY_MS = 250;

/**
 * @param {string} field
 * @param {string} value
 * @param {(text: string) => unknown} set
 * @param {Record<string, Attribute>} attributes
 */
export function textInput(field, value, set, attributes) {
  const oninput = (/** @type {{ target: HTMLInputElement }} */ { target }) =>
    edit(() => {
      state.typing = field;
      set(target.value);
    });
  const judge = () =>
    state.typing === field &&
    !document.activeElement?.matches(`[name="${field}"]`) &&
    update(() => (state.typing = ""));
  const onblur = () => setTimeout(judge, JUDGING_DELAY_MS);
  return h("input", {
    type: "text",
    name: field,
    value,
    autocomplete: "off",
    spellcheck: "false",
    oninput,
    onblur,
    ...attributes,
  });
}
