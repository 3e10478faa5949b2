// The switch between the things that a result lets one hear.

import { h, uniqueId } from "../dom.js";

/**
 * @param {{ label: string, key: string }[]} choices
 * @param {string} initial
 * @param {() => void} onChange
 */
export function listeningChoice(choices, initial, onChange) {
  const name = uniqueId();
  const radios = choices.map(({ label, key }) =>
    h("input", {
      type: "radio",
      class: "unseen",
      name,
      value: label,
      checked: label === initial,
      "aria-keyshortcuts": key,
    }),
  );
  const labels = choices.map(({ label, key }, index) =>
    h("label", { title: `Key: ${key.toUpperCase()}` }, radios[index], label),
  );
  return {
    element: h(
      "div",
      { class: "segments", role: "radiogroup", "aria-label": "Listen to", onchange: onChange },
      ...labels,
    ),
    get value() {
      return radios.find((radio) => radio.checked)?.value ?? initial;
    },
    set value(label) {
      for (const radio of radios) radio.checked = radio.value === label;
    },
  };
}

/** @param {number} decibels */
export function gainOf(decibels) {
  return 10 ** (decibels / 20);
}
