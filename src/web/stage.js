// Keeps the deck in step with the state: its recording, the result on it, the damage and the marks.

/** @import { AudioFile, Job, Place, Range } from "./types.js" */
import { isAudio } from "./api/files.js";
import { Deck } from "./deck/deck.js";
import { button, byId, fill, h, patch } from "./dom.js";
import { compare } from "./job/comparison.js";
import { mix } from "./job/mixer.js";
import { analysis, placesOf, shownResult, subject, talkers } from "./state/lookups.js";
import { highlights, mark, spanList } from "./state/marks.js";
import { colourOfDamage, localStages } from "./state/stages.js";
import { state, update } from "./state/store.js";

const place = byId("deck", HTMLElement);
/** @type {Deck | null} */
let deck = null;
let opened = new AbortController();
let presented = new AbortController();
/** What the deck has been given, so that it is not given again. */
let given = { result: "", marks: "", places: /** @type {Place[] | undefined} */ (undefined) };
/** Plays the selection before and after the repair. */
let audition = () => {};

export function drawStage() {
  const { file, origin } = subject();
  if (file?.id !== deck?.recording.id || (deck && origin !== deck.timeline.origin)) open(file, origin);
  if (!deck) return;
  const job = shownResult();
  const marks = highlights(origin);
  const { timeline } = deck;
  // The analysis is asked for even under a result, as the form shows it.
  const found = placesOf(analysis().value, file).value;
  const places = (job ? placesOf(job, file).value : found)?.places;
  const next = { result: job?.id ?? "", marks: JSON.stringify(marks), places };
  if (next.result !== given.result) present(deck, job);
  if (next.marks !== given.marks || places !== given.places) {
    timeline.marks = marks;
    timeline.damage = localStages().map(({ damage }) => ({
      label: damage,
      colour: colourOfDamage(damage),
      ranges: places?.filter(({ kind }) => kind === damage) ?? [],
    }));
    timeline.redraw();
  }
  given = next;
  drawHint(deck);
}

/** In samples of the recording. */
export function selection() {
  if (!deck?.timeline.selection) return null;
  const { selection: range, origin } = deck.timeline;
  return { start: origin + range.start, end: origin + range.end };
}

export function dropSelection() {
  deck?.select(0, 0);
}

/** @param {Range} range In samples of the recording. */
export function visit({ start, end }) {
  if (!deck) return;
  const { origin } = deck.timeline;
  if (start < origin || end > origin + deck.recording.samples) return;
  deck.visit({ start: start - origin, end: end - origin });
  deck.timeline.element.scrollIntoView({ block: "nearest" });
}

/** The sample of the recording at which the selection starts, or else the one before the playhead. */
export function whereabouts() {
  return selection()?.start ?? (deck ? deck.timeline.origin + deck.player.position - 1 : -1);
}

export function hearBeforeAndAfter() {
  audition();
}

export function focusTimeline() {
  deck?.timeline.stage.focus({ preventScroll: true });
}

/** @param {string} field Of a list of spans; empty to turn marking off. */
export async function setMarking(field) {
  await update(() => (state.marking = field));
  if (!field) return;
  focusTimeline();
  place.scrollIntoView({ block: "nearest" });
}

/**
 * @param {AudioFile | undefined} file
 * @param {number} origin
 */
function open(file, origin) {
  opened.abort();
  presented.abort();
  opened = new AbortController();
  given = { result: "", marks: "", places: undefined };
  deck = file ? new Deck(file, origin, opened.signal) : null;
  fill(place, deck?.element);
  if (!deck) return;
  deck.onSelected = () => void update();
  deck.onRetry = () => void update(() => open(undefined, 0));
  deck.onEscape = () => void setMarking("");
  deck.onSelection = ({ start, end }) => {
    const list = spanList(state.marking);
    if (list) mark(list, { start: origin + start, end: origin + end });
    return list !== undefined;
  };
}

/**
 * @param {Deck} on
 * @param {Job | undefined} job
 */
function present(on, job) {
  presented.abort();
  const { signal } = (presented = new AbortController());
  audition = () => {};
  on.presentOriginal();
  if (!job) return;
  const playable = playableOutputs(job);
  if (playable.length === 1 && !playable[0][0].includes(".")) {
    compare(on, job, playable[0][1], signal).then(
      (play) => (audition = play),
      (error) => on.showError(error),
    );
  } else if (playable.length) mix(on, job, playable, talkers(), signal);
}

/**
 * Those that can be played in step with what the timeline shows.
 * @param {Job} job
 */
export function playableOutputs(job) {
  const { file } = subject();
  if (!file || job.config.excerpt) return [];
  return Object.entries(job.outputs).filter(
    /** @returns {output is [string, AudioFile]} */
    (output) => isAudio(output[1]) && output[1].id !== file.id,
  );
}

/** @param {Deck} on */
function drawHint(on) {
  const list = spanList(state.marking);
  on.element.toggleAttribute("data-marking", list !== undefined);
  on.element.dataset.colour = list?.colour;
  const done = () => setMarking("").then(focusTimeline);
  patch(
    on.hint,
    list ? h("b", { role: "status" }, `Drag to mark “${list.label}”.`) : "Click to seek. Drag to select.",
    list && button("Done", done, { class: "small" }),
  );
}
