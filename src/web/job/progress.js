// A bar for something under way, with a button to stop it.

/** @import { Job } from "../types.js" */
import { button, h } from "../dom.js";
import { duration, title } from "../format.js";

export class ProgressBar {
  #stage = h("span", { role: "status", class: "name" });
  #figures = h("span", { class: "muted figures" });
  #bar = h("progress", { "aria-label": "Progress" });

  /**
   * @param {string} stage
   * @param {() => unknown} cancel
   */
  constructor(stage, cancel) {
    this.#stage.textContent = stage;
    const words = h("div", { class: "row spread" }, this.#stage, this.#figures);
    this.element = h("div", { class: "progress" }, h("div", {}, words, this.#bar), button("Cancel", cancel));
  }

  /**
   * @param {number} fraction
   * @param {number | null} [secondsLeft]
   */
  show(fraction, secondsLeft) {
    this.#bar.value = fraction;
    const left = secondsLeft ? ` · about ${duration(Math.ceil(secondsLeft))} left` : "";
    this.#figures.textContent = `${Math.floor(100 * fraction)} %${left}`;
  }

  /** @param {Job} job */
  showJob({ status, progress }) {
    const stage = status === "queued" ? "Waiting for a worker" : title(progress.stage);
    // A screen reader says it again whenever it is set.
    if (stage !== this.#stage.textContent) this.#stage.textContent = stage;
    if (status !== "queued") this.show(progress.fraction, progress.eta_seconds);
  }
}
