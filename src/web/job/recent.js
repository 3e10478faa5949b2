// The list of recent jobs.

/** @import { Job } from "../types.js" */
import { describe } from "../api/files.js";
import * as jobs from "../api/jobs.js";
import { button, errorNote, fill, h } from "../dom.js";
import { moment, title } from "../format.js";

const SHOWN = 8;
const POLL_SECONDS = 3;

export class RecentJobs {
  /** @type {Job[]} */
  jobs = [];
  element = h("div");
  /**
   * File names by id.
   * @type {Map<string, Promise<string>>}
   */
  #names = new Map();
  #shown = "";
  #timer = 0;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
  }

  /** Fetches the list, and again for as long as a job in it is under way. */
  async refresh() {
    try {
      this.jobs = await jobs.list({ limit: String(3 * SHOWN) });
    } catch (error) {
      this.#shown = "";
      fill(
        this.element,
        errorNote(error),
        button("Try again", () => void this.refresh()),
      );
      return;
    }
    clearTimeout(this.#timer);
    if (!this.jobs.every(jobs.hasEnded)) this.#timer = setTimeout(() => this.refresh(), 1000 * POLL_SECONDS);

    const state = JSON.stringify([location.hash, this.jobs.map((job) => [job.id, job.status])]);
    if (state === this.#shown) return;
    this.#shown = state;
    this.#draw();
    this.onChange();
  }

  #draw() {
    // Each recording is analysed when it is opened. That is only worth a line until more is done with it.
    const isSuperseded = (/** @type {Job} */ job, /** @type {number} */ index) =>
      job.task === "analyze" &&
      this.jobs.slice(0, index).some((later) => later.inputs.audio === job.inputs.audio);
    const shown = this.jobs.filter((job, index) => !isSuperseded(job, index)).slice(0, SHOWN);
    const focused = this.element.querySelector(":focus")?.getAttribute("href");
    const rows = shown.map((job) => this.#row(job));
    const list = h("ol", { class: "recent" }, ...rows.map((row) => h("li", {}, row)));
    fill(this.element, rows.length ? list : h("p", { class: "muted" }, "None yet."));
    rows.find((row) => row.hash === focused)?.focus();
  }

  /** @param {Job} job */
  #row(job) {
    const name = h("span", { class: "name muted" });
    const id = job.inputs.audio ?? Object.values(job.inputs)[0] ?? "";
    if (!this.#names.has(id))
      this.#names.set(
        id,
        describe(id).then(
          (file) => file.name,
          () => "(removed)",
        ),
      );
    void this.#names.get(id)?.then((text) => (name.textContent = text));
    const state = job.status === "succeeded" ? moment(job.created_at) : job.status;
    const link = { href: `#${job.id}`, "aria-current": location.hash === `#${job.id}` && "true" };
    return h(
      "a",
      link,
      h("b", {}, title(job.task)),
      name,
      h("span", { class: `state ${job.status}` }, state),
    );
  }
}
