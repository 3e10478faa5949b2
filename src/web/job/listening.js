// The switch between the things that a result lets one hear.

import { segments } from "../dom.js";

/**
 * @param {{ label: string, key: string }[]} choices
 * @param {string} initial
 * @param {() => void} onChange
 */
export function listeningChoice(choices, initial, onChange) {
  const items = choices.map((choice) => ({ ...choice, value: choice.label }));
  const element = segments("Listen to", items, initial, onChange);
  const radios = [...element.querySelectorAll("input")];
  return {
    element,
    get value() {
      return radios.find((radio) => radio.checked)?.value ?? initial;
    },
    /** @param {string} label */
    choose(label) {
      for (const radio of radios) radio.checked = radio.value === label;
      onChange();
    },
  };
}

/** @param {number} decibels */
export function gainOf(decibels) {
  return 10 ** (decibels / 20);
}
