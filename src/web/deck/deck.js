// A recording to look at and listen to: the timeline, the player, and the controls of both.

/** @import { AudioFile, Range } from "../types.js" */
/** @import { Track } from "./player.js" */
/** @import { Picture } from "./timeline.js" */
import { button, fill, h, isAbort, toggle } from "../dom.js";
import { clock, count, duration } from "../format.js";
import { icon, iconButton } from "../icons.js";
import { errorNote } from "../words.js";
import { attachGestures } from "./gestures.js";
import { Player } from "./player.js";
import { Timeline } from "./timeline.js";
import { widen } from "./trace.js";
import { clamp } from "./viewport.js";

/** A shorter selection is played with its surroundings. */
const SHORTEST_PLAY_SECONDS = 0.5;

export class Deck {
  /**
   * Hears of each finished selection, and answers whether it has used it up.
   * @type {(range: Range) => boolean}
   */
  onSelection = () => false;
  /** Hears when a selection is made or dropped. */
  onSelected = () => {};
  /** Hears of the Escape key, unless that drops a selection. */
  onEscape = () => {};
  /** Hears that the user wants a new deck, after an error. */
  onRetry = () => {};
  /** Where the page says what a drag does. */
  hint = h("span", { class: "hint" });
  /** Where a result puts its switches. */
  switches = h("div", { class: "switches" });
  #looping = false;
  #animation = 0;
  /** @type {(() => void) | null} */
  #afterPlaying = null;
  #playButton = iconButton("play", "Play", () => this.playOrPause());
  #selectionButton = iconButton("selection", "Zoom to the selection", () => this.zoomToSelection());
  #time = h("span", { class: "time" });
  #selected = h("span", { class: "selected" });
  #errors = h("div", { class: "failure" });

  /**
   * @param {AudioFile} recording
   * @param {number} origin For an excerpt, the sample of the whole at which it starts.
   * @param {AbortSignal} signal Ends the deck's life.
   */
  constructor(recording, origin, signal) {
    const onError = (/** @type {unknown} */ error) => this.showError(error);
    this.recording = recording;
    this.timeline = new Timeline(recording, origin, signal, onError);
    this.player = new Player(recording.sample_rate, { onStop: () => this.#onStop(), onError });
    signal.addEventListener("abort", () => this.player.close());

    this.#playButton.classList.add("play");
    const loop = toggle(iconButton("loop", "Loop"), (pressed) => {
      this.#looping = pressed;
      if (this.player.playing) this.#play();
    });
    loop.setAttribute("aria-keyshortcuts", "l");
    const zoom = h(
      "div",
      { class: "row zoom" },
      iconButton("minus", "Zoom out", () => this.zoom(1 / 2)),
      iconButton("plus", "Zoom in", () => this.zoom(2)),
      this.#selectionButton,
      iconButton("fit", "Show everything", () => this.zoom(0)),
    );
    this.element = h(
      "div",
      { class: "deck" },
      h(
        "div",
        { class: "transport" },
        h("div", { class: "row" }, this.#playButton, loop, this.#time),
        this.switches,
        zoom,
      ),
      this.timeline.element,
      h("p", { class: "status" }, this.hint, this.#selected),
      this.#errors,
    );
    attachGestures(this, signal);
    this.presentOriginal();
    this.seek(0);
  }

  /**
   * Changes what is heard and seen, and keeps the position.
   * @param {Track[]} tracks
   * @param {Picture} picture
   */
  present(tracks, picture) {
    this.player.mix(tracks);
    this.timeline.picture = picture;
    this.timeline.redraw();
  }

  presentOriginal() {
    fill(this.switches);
    fill(this.#errors);
    fill(this.timeline.laneArea);
    this.timeline.lanes = [];
    this.present([{ file: this.recording, gain: 1 }], { trace: this.timeline.original, colour: "--wave" });
  }

  /** @param {unknown} error */
  showError(error) {
    if (isAbort(error)) return;
    this.#afterPlaying = null;
    fill(
      this.#errors,
      errorNote(error),
      button("Try again", () => this.onRetry()),
    );
  }

  /**
   * Plays the selection once, from its start.
   * @param {() => void} [then] Called at its end, unless the user has played or moved meanwhile.
   */
  playOnce(then) {
    this.player.rest(this.#region.start);
    this.#play(false);
    this.#afterPlaying = then ?? null;
    this.#showPlayer();
  }

  playOrPause() {
    if (this.player.playing) this.player.rest(this.player.position);
    else this.#play();
    this.#showPlayer();
  }

  /**
   * Moves the playhead, and drops the selection.
   * @param {number} sample
   */
  seek(sample) {
    this.select(sample, sample);
    this.#moveTo(sample);
  }

  /**
   * Selects between two samples, in either order; nothing if they are equal.
   * @param {number} from
   * @param {number} to
   */
  select(from, to) {
    const start = Math.min(from, to);
    const end = Math.max(from, to);
    const rate = this.recording.sample_rate;
    const had = this.timeline.selection !== null;
    this.timeline.selection = start < end ? { start, end } : null;
    if (had !== start < end) this.onSelected();
    this.timeline.redraw();
    this.#selectionButton.disabled = start === end;
    const parts = [
      clock((this.timeline.origin + start) / rate, 3),
      duration((end - start) / rate),
      count(end - start, "sample"),
    ];
    this.#selected.textContent = start < end ? `From ${parts.join(" · ")}` : "";
  }

  finishSelecting() {
    const { selection } = this.timeline;
    if (!selection) return;
    if (this.onSelection(selection)) this.select(0, 0);
    this.#moveTo(this.timeline.selection ? this.#region.start : selection.start);
  }

  /**
   * Selects a range, and zooms to it.
   * @param {Range} range
   */
  visit(range) {
    this.select(range.start, range.end);
    this.zoomToSelection();
    this.#moveTo(this.#region.start);
  }

  /**
   * Zooms about the selection or the playhead, whichever is in view.
   * @param {number} factor 0 shows everything.
   */
  zoom(factor) {
    const { view, selection } = this.timeline;
    const places = [selection ? (selection.start + selection.end) / 2 : NaN, this.player.position];
    const share = places.map((place) => view.shareOf(place)).find((place) => place >= 0 && place <= 1);
    view.zoom(factor, share ?? 0.5);
  }

  zoomToSelection() {
    if (this.timeline.selection) this.timeline.view.frame(this.timeline.selection);
  }

  /** What is played. */
  get #region() {
    const { samples, sample_rate: rate } = this.recording;
    return widen(
      this.timeline.selection ?? { start: 0, end: samples },
      SHORTEST_PLAY_SECONDS * rate,
      samples,
    );
  }

  /** @param {number} sample */
  #moveTo(sample) {
    const wasPlaying = this.player.playing;
    this.player.rest(clamp(sample, 0, this.recording.samples));
    if (wasPlaying) this.#play();
    this.#showPlayer();
  }

  #onStop() {
    this.#showPlayer();
    this.#afterPlaying?.();
  }

  #play(loop = this.#looping) {
    this.#afterPlaying = null;
    const region = this.#region;
    const { position } = this.player;
    const from = position >= region.start && position < region.end ? position : region.start;
    fill(this.#errors);
    try {
      this.player.play(from, { region, loop });
    } catch (error) {
      this.showError(error);
    }
  }

  #showPlayer() {
    this.#playButton.title = this.#playButton.ariaLabel = this.player.playing ? "Pause" : "Play";
    fill(this.#playButton, icon(this.player.playing ? "pause" : "play"));
    cancelAnimationFrame(this.#animation);
    this.#showPosition();
  }

  /** @param {number} [last] The position at the frame before. */
  #showPosition(last) {
    const { position, playing } = this.player;
    const { view, selection } = this.timeline;
    const rate = this.recording.sample_rate;
    // The view follows a playhead that leaves it, unless pages would turn too fast to read.
    const wasInView = last !== undefined && last >= view.start && last <= view.start + view.span;
    if (wasInView && !selection && view.span >= rate) view.reveal(position);
    this.timeline.placePlayhead(position);
    this.#time.textContent = clock((this.timeline.origin + position) / rate, 3);
    if (playing) {
      this.#animation = requestAnimationFrame(() => this.#showPosition(position));
    } else {
      // Only at rest, or a screen reader would talk over the sound.
      this.timeline.stage.ariaValueNow = (position / rate).toFixed(3);
      this.timeline.stage.ariaValueText = this.#time.textContent;
    }
  }
}
