// Putting a refusal beside the field that it is about.

import { Problem } from "../api/request.js";
import { errorNote, uniqueId } from "../dom.js";

/**
 * The field is the one whose `data-pointer` comes closest to the problem's.
 * @param {HTMLElement} form
 * @param {unknown} error
 * @param {HTMLElement} fallback Where an error about no field goes.
 */
export function showError(form, error, fallback) {
  clearErrors(form);
  const pointer = error instanceof Problem ? error.pointer : "";
  const pointerOf = (/** @type {Element} */ field) => field.getAttribute("data-pointer") ?? "";
  const [field] = [...form.querySelectorAll("[data-pointer]")]
    .filter((candidate) => `${pointer}/`.startsWith(`${pointerOf(candidate)}/`))
    .sort((a, b) => pointerOf(b).length - pointerOf(a).length);

  const note = errorNote(error);
  note.id = uniqueId();
  (field ?? fallback).append(note);
  for (let fold = note.closest("details"); fold; fold = fold.parentElement?.closest("details") ?? null) {
    fold.open = true;
  }
  const control = field?.querySelector("input, select");
  if (control instanceof HTMLElement) {
    control.ariaInvalid = "true";
    control.setAttribute("aria-errormessage", note.id);
    control.focus();
  }
  note.scrollIntoView({ block: "nearest" });
}

/** @param {HTMLElement} within */
export function clearErrors(within) {
  for (const note of within.querySelectorAll(".error")) note.remove();
  for (const control of within.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-errormessage");
  }
}

/**
 * A name as a part of a JSON pointer (RFC 6901).
 * @param {string} name
 */
export function pointerPart(name) {
  return name.replaceAll("~", "~0").replaceAll("/", "~1");
}
