// Putting each mistake beside the field that it is about.

/** @import { Submission } from "../state/submission.js" */
import { Problem } from "../api/request.js";
import { h } from "../dom.js";
import { state } from "../state/store.js";
import { prose } from "../words.js";

/** The mistakes for one drawing of the form. Those that no field takes are left for its foot. */
export class Mistakes {
  /** @type {Map<string, string>} */
  #texts = new Map();

  /** @param {Submission} submission */
  constructor(submission) {
    for (const [field, { text, missing }] of submission.mistakes) {
      if (field !== state.typing && (state.checking || !missing)) this.#texts.set(field, text);
    }
    const error = state.errors.form;
    if (error instanceof Error) {
      this.#texts.set(
        error instanceof Problem ? submission.fieldAt(error.pointer) : "",
        prose(error.message),
      );
    }
  }

  /**
   * The note for a field, and the attributes that tie its control to that.
   * @param {string} field
   */
  take(field) {
    const text = this.#texts.get(field);
    const id = `mistake${field}`;
    this.#texts.delete(field);
    return {
      note: text !== undefined && h("p", { class: "note error", role: "alert", id }, text),
      invalid: { "aria-invalid": text !== undefined, "aria-errormessage": text && id },
    };
  }

  rest() {
    return [...this.#texts.keys()].map((field) => this.take(field).note);
  }
}
