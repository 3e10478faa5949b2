// Keeps the page in step with its address, which is the id of a recording or of a job.

/** @import { AudioFile, Job, JobRequest, Task } from "./types.js" */
import * as files from "./api/files.js";
import * as jobs from "./api/jobs.js";
import { Problem } from "./api/request.js";
import { Deck } from "./deck/deck.js";
import { byId, errorNote, fill, h, isAbort } from "./dom.js";
import { TaskForm } from "./form/task-form.js";
import { shape, title } from "./format.js";
import { damageSummary } from "./job/damage.js";
import { ProgressBar } from "./job/progress.js";
import { RecentJobs } from "./job/recent.js";
import { showResult } from "./job/result.js";
import { showOpeningError } from "./opener.js";

const part = (/** @type {string} */ id) => byId(id, HTMLElement);

export class Workspace {
  /** @type {Deck | null} */
  #deck = null;
  /** Lasts while one recording is open. */
  #opened = new AbortController();
  /** Lasts while the address stays the same. */
  #visit = new AbortController();
  /** The job that the form last started: its failure belongs beside the form's fields. */
  #formJob = "";

  /** @param {Task[]} tasks */
  constructor(tasks) {
    this.recent = new RecentJobs(() => this.form.offerResults());
    /** @type {TaskForm} */
    this.form = new TaskForm(tasks, {
      recentJobs: () => this.recent.jobs,
      onChange: () => this.#showMarks(),
      onSubmit: async (request) => void (this.#formJob = await this.#start(request)),
    });
    this.form.choose();
    fill(part("task"), this.form.element);
    fill(part("recent"), this.recent.element);
  }

  async followAddress() {
    this.#visit.abort();
    const { signal } = (this.#visit = new AbortController());
    const id = location.hash.slice(1);
    showOpeningError();
    fill(part("job"));
    fill(part("job-details"));
    this.#deck?.presentOriginal();
    void this.recent.refresh();
    try {
      if (id.startsWith("job_")) await this.#showJob(await jobs.describe(id, signal), signal);
      else await this.#open(id.startsWith("file_") ? id : undefined, signal);
    } catch (error) {
      if (!isAbort(error)) showOpeningError(error);
    }
  }

  /** @param {JobRequest} request */
  async #start(request) {
    const { id } = await jobs.submit(request);
    location.hash = id;
    return id;
  }

  /**
   * @param {string | undefined} id
   * @param {AbortSignal} signal
   */
  async #open(id, signal) {
    if (id === this.#deck?.recording.id) return;
    const file = id === undefined ? null : await files.describe(id, signal);
    if (file && !files.isAudio(file)) throw new Error(`${file.name} is not audio`);
    this.#setRecording(file);
  }

  /** @param {AudioFile | null} recording */
  #setRecording(recording) {
    this.#opened.abort();
    const { signal } = (this.#opened = new AbortController());
    const deck = (this.#deck = recording && new Deck(recording, signal));
    document.title = recording ? `${recording.name} · Wavemend` : "Wavemend";
    part("welcome").hidden = deck !== null;
    part("recording").hidden = deck === null;
    fill(part("deck"), deck?.element);
    fill(part("damage"));
    this.form.setRecording(recording);
    if (!deck) return;

    part("name").textContent = deck.recording.name;
    part("shape").textContent = shape(deck.recording);
    const repair = () => this.#start(this.form.repairRequest());
    fill(part("damage"), damageSummary(deck, signal, { repair, onAnalyzed: () => this.recent.refresh() }));
    deck.onSelection = (range) => this.form.current.marks.armed?.add(range) !== undefined;
  }

  #showMarks() {
    if (!this.#deck) return;
    const { highlights, armed } = this.form.current.marks;
    this.#deck.timeline.marks = highlights;
    this.#deck.timeline.redraw();
    this.#deck.setHint(armed ? `Drag to mark “${armed.name}”.` : "Click to seek. Drag to select.");
  }

  /**
   * @param {Job} job
   * @param {AbortSignal} signal
   */
  async #showJob(job, signal) {
    const place = part("job");
    const isOwn = job.id === this.#formJob;
    // A task that takes no recording leaves the open one alone, as its result may be used with it next.
    if (job.inputs.audio) {
      await this.#open(job.inputs.audio, signal).catch((error) => {
        signal.throwIfAborted();
        this.#setRecording(null);
        showOpeningError(error);
      });
    }
    const bar = new ProgressBar(title(job.task), () =>
      jobs.cancel(job).catch((error) => place.append(errorNote(error))),
    );
    fill(place, bar.element);
    place.scrollIntoView({ block: "nearest" });
    const ended = await jobs.follow(job, signal, (state) => bar.showJob(state));
    void this.recent.refresh();

    if (ended.status === "succeeded") {
      const { head, details } = showResult(ended, job.inputs.audio ? this.#deck : null, signal);
      fill(place, head);
      fill(part("job-details"), details);
    } else if (ended.error) {
      const problem = new Problem(ended.error.detail, { pointer: ended.error.pointer });
      fill(place, errorNote(`${job.task} failed: ${problem.message}`));
      if (isOwn && problem.pointer && this.form.current.task.name === job.task) this.form.showError(problem);
    } else {
      fill(place, h("p", { class: "muted", role: "status" }, `${title(job.task)} was canceled.`));
    }
  }
}
