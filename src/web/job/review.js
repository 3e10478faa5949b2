// Stepping through a result's places from the least sure up: to hear each, refuse repairs and accept suspected places.

/** @import { Job, Place, Row } from "../types.js" */
/** @import { Places } from "../state/places.js" */
import { button, h } from "../dom.js";
import { clock, count, title } from "../format.js";
import { iconButton } from "../icons.js";
import { hearBeforeAndAfter, visit } from "../stage.js";
import { rowOf } from "../state/draft.js";
import { subject } from "../state/lookups.js";
import { mark, rangeOf, spanList, unmark } from "../state/marks.js";
import { currentForm, currentTask, edit, update } from "../state/store.js";
import { damageName, listed, prose } from "../words.js";

/** The kinds of damage whose suspected places are repaired by filling them as gaps. */
const FILLABLE = ["clicks", "dropouts"];

/**
 * A result may have many thousand places, and the page is drawn often.
 * @type {WeakMap<Places, Place[]>}
 */
const orders = new WeakMap();

/**
 * @param {Job} job
 * @param {Places} all
 */
export function review(job, all) {
  const { file, origin } = subject();
  const form = currentForm();
  const places =
    orders.get(all) ?? [...all.suspected, ...all.places].map((own) => moved(own, origin)).sort(byDoubt);
  orders.set(all, places);
  if (!file || places.length === 0) return null;
  const cursor = form.review;
  const index = cursor ? places.findIndex((other) => isSame(other, cursor)) : -1;
  const place = places[index];
  const step = (/** @type {number} */ by) => {
    // After another run the last place may be gone. The review then goes on from where that stood in the order.
    const following = cursor ? places.filter((other) => byDoubt(other, cursor) < 0).length : 0;
    const next = place ? index + by : by > 0 ? following : following - 1;
    form.review = places[(next + places.length) % places.length];
    void update();
    visit(form.review);
  };
  const hear = () => {
    visit(place);
    hearBeforeAndAfter();
  };
  const position = `${(index + 1).toLocaleString("en")} of ${places.length.toLocaleString("en")}`;
  const text = place ? `${position}: ${describe(place, file.sample_rate)}` : invitation(all);
  return h(
    "div",
    { class: "row wrap review", role: "group", "aria-label": "Repairs" },
    iconButton("previous", "Previous repair", () => step(-1), { "aria-keyshortcuts": "p" }),
    iconButton("next", "Next repair", () => step(1), { "aria-keyshortcuts": "n" }),
    h("span", { role: "status", class: !place && "muted" }, text),
    place &&
      button(place.isSuspected ? "Hear it" : "Hear before and after", hear, { "aria-keyshortcuts": "h" }),
    place && (place.isSuspected ? acceptance(job, place, file.sample_rate) : refusal(place)),
  );
}

/**
 * @param {Place} place
 * @param {number} by
 */
function moved(place, by) {
  return { ...place, start: place.start + by, end: place.end + by };
}

/**
 * @param {Place} first
 * @param {Place} second
 */
function byDoubt(first, second) {
  return first.confidence - second.confidence || first.start - second.start;
}

/**
 * Another run may move a place's edges a little.
 * @param {Place} first
 * @param {Place} second
 */
function isSame(first, second) {
  const overlap = first.start < second.end && second.start < first.end;
  return overlap && first.kind === second.kind && first.isSuspected === second.isSuspected;
}

/** @param {Places} all */
function invitation({ places, suspected }) {
  const counts = [
    ...(suspected.length ? [count(suspected.length, "suspected place")] : []),
    ...(places.length ? [count(places.length, "repair")] : []),
  ];
  return `Review ${listed(counts)}${places.length + suspected.length > 1 ? ", the least sure first" : ""}`;
}

/**
 * @param {Place} place
 * @param {number} rate
 */
function describe({ kind, start, confidence, isSuspected }, rate) {
  const name = title((isSuspected ? "suspected " : "") + damageName(kind));
  return `${name} at ${clock(start / rate, 3)}, ${Math.floor(100 * confidence)}\u00a0% sure`;
}

/**
 * The rows that hold all of a place.
 * @param {Row[]} rows
 * @param {Place} place
 */
function rowsOver(rows, place) {
  return rows.filter((row) => {
    const range = row.channel === undefined && (row.kind ?? place.kind) === place.kind && rangeOf(row);
    return range && range.start <= place.start && range.end >= place.end;
  });
}

/**
 * To refuse a repair is to protect its place from that kind of repair in the next run.
 * @param {Place} place
 */
function refusal(place) {
  const list = spanList("/config/protect");
  if (!list) return null;
  const rows = rowsOver(list.rows, place);
  const change = () => (rows.length ? unmark(list, rows, place) : mark(list, place, place.kind));
  return decisionButton(rows.length ? "Refused" : "Refuse", rows.length > 0, change);
}

/**
 * To accept a suspected place is to mark it as a gap for the next run. Where that is no cure, the server's advice shows.
 * @param {Job} job
 * @param {Place} place
 * @param {number} rate
 */
function acceptance({ task, report }, place, rate) {
  const form = currentForm();
  // In `inpaint`, one mark would turn off the search for all other dropouts.
  const takesGaps = task !== "inpaint" && currentTask().options.some(({ path }) => path === "gaps");
  if (!takesGaps || !FILLABLE.includes(place.kind)) {
    const { advice } = report?.[place.kind]?.suspected ?? report?.remaining[place.kind].suspected ?? {};
    return h("p", { class: "help" }, `${prose(advice)}.`);
  }
  const list = spanList("/config/gaps");
  const rows = rowsOver(form.spans.gaps ?? [], place);
  const change = () =>
    list && rows.length
      ? unmark(list, rows, place)
      : edit(() => (form.spans.gaps ??= []).push(rowOf(place, rate)));
  return decisionButton(rows.length ? "Accepted" : "Accept", rows.length > 0, change);
}

/**
 * @param {string} label
 * @param {boolean} isPressed
 * @param {() => unknown} change
 */
function decisionButton(label, isPressed, change) {
  return button(label, change, { "aria-pressed": `${isPressed}`, "aria-keyshortcuts": "r" });
}
