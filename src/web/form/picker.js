// Choosing the file for one input: from the disk, or among the results of earlier jobs.

/** @import { Job, Slot, StoredFile } from "../types.js" */
import { isAudio, upload } from "../api/files.js";
import { errorNote, fill, h, isAbort, uniqueId } from "../dom.js";
import { title } from "../format.js";
import { iconButton } from "../icons.js";
import { clearErrors } from "./errors.js";

/** @typedef {{ recentJobs: () => Job[], onChange: () => void }} Surroundings */

export class Picker {
  /** @type {StoredFile | undefined} */
  file;
  /** Settles when the upload under way, if there is one, has ended. */
  ready = Promise.resolve();
  #uploading = new AbortController();
  #state = h("div", { class: "row chosen" });

  /**
   * @param {Slot} slot
   * @param {Surroundings} surroundings
   */
  constructor(slot, surroundings) {
    this.slot = slot;
    this.surroundings = surroundings;
    /** `example` for the family `example.NAME`. */
    this.name = slot.name.split(".")[0];
    const input = h("input", { type: "file", class: "unseen", id: uniqueId() });
    input.addEventListener("change", () => {
      if (input.files?.[0]) this.ready = this.#upload(input.files[0]);
      input.value = "";
    });
    this.input = input;
    const label = h(
      "label",
      { for: input.id, title: slot.description.replaceAll("`", "") },
      title(this.name),
    );
    this.element = h("div", { class: "field picker" }, label, input, this.#state);
    this.#choose(undefined);
  }

  /** Offers the results that have come since it was made. */
  refresh() {
    if (this.#state.querySelector(".button")) this.#offer();
  }

  /** @param {File} content */
  async #upload(content) {
    this.#uploading.abort();
    const { signal } = (this.#uploading = new AbortController());
    const bar = h("progress", { "aria-label": "Upload", value: 0 });
    clearErrors(this.element);
    this.#showRemovable(bar);
    try {
      const onProgress = (/** @type {number} */ fraction) => (bar.value = fraction);
      this.#choose(await upload(content, { audio: this.slot.audio, signal, onProgress }));
    } catch (error) {
      if (isAbort(error)) return;
      this.#choose(undefined);
      this.element.append(errorNote(error));
    }
  }

  /** @param {StoredFile | undefined} file */
  #choose(file) {
    const changed = file !== this.file;
    this.file = file;
    if (file) this.#showRemovable(h("span", { class: "name", title: file.name }, file.name));
    else this.#offer();
    if (changed) this.surroundings.onChange();
  }

  /** @param {HTMLElement} content */
  #showRemovable(content) {
    const remove = iconButton("remove", `Remove the ${this.name}`, () => {
      this.#uploading.abort();
      this.#choose(undefined);
      this.input.focus();
    });
    fill(this.#state, content, remove);
  }

  #offer() {
    // A model or a stream is an output under the name of the input that takes it.
    const fits = (/** @type {[string, StoredFile]} */ [name, file]) =>
      name.split(".")[0] === this.name && isAudio(file) === this.slot.audio;
    const results = this.surroundings.recentJobs().flatMap((job) => Object.entries(job.outputs).filter(fits));
    const menu = h(
      "select",
      { "aria-label": `An earlier ${this.name}` },
      ...["Earlier…", ...results.map(([, file]) => file.name)].map((name) => h("option", {}, name)),
    );
    menu.addEventListener("change", () => this.#choose(results[menu.selectedIndex - 1]?.[1]));
    const choose = h(
      "span",
      { class: "button", "aria-hidden": "true", onclick: () => this.input.click() },
      "Choose…",
    );
    fill(this.#state, choose, results.length > 0 && menu);
  }
}
