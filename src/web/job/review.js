// Stepping through a result's repairs, to hear each and to refuse some.

/** @import { Place } from "../types.js" */
import { button, h } from "../dom.js";
import { clock, count, title } from "../format.js";
import { iconButton } from "../icons.js";
import { hearBeforeAndAfter, visit } from "../stage.js";
import { subject } from "../state/lookups.js";
import { mark, rangeOf, spanList } from "../state/marks.js";
import { edit, state, update } from "../state/store.js";

/** @param {Place[]} places */
export function review(places) {
  const { file, origin } = subject();
  const place = places[state.review];
  const rangeAt = (/** @type {number} */ index) => ({
    start: origin + places[index].start,
    end: origin + places[index].end,
  });
  const step = (/** @type {number} */ by) => {
    const index = place
      ? (state.review + by + places.length) % places.length
      : by > 0
        ? 0
        : places.length - 1;
    void update(() => (state.review = index));
    visit(rangeAt(index));
  };
  const hear = () => {
    visit(rangeAt(state.review));
    hearBeforeAndAfter();
  };
  // To refuse a repair is to protect its place from that kind of repair in the next run.
  const list = spanList("/config/protect");
  const refusal = (place ? (list?.rows ?? []) : []).findIndex((row) => {
    const range = rangeOf(row);
    const own = rangeAt(state.review);
    return (
      (row.kind ?? place.kind) === place.kind && range && range.start <= own.start && range.end >= own.end
    );
  });
  const refuse = () =>
    list &&
    (refusal < 0 ? mark(list, rangeAt(state.review), place.kind) : edit(() => list.rows.splice(refusal, 1)));
  const key = (/** @type {string} */ letter) => ({ "aria-keyshortcuts": letter });
  const text = place
    ? `${(state.review + 1).toLocaleString("en")} of ${places.length.toLocaleString("en")}: ${title(place.kind)} at ${clock((origin + place.start) / (file?.sample_rate ?? 1), 3)}`
    : `Step through ${count(places.length, "repair")}`;
  return h(
    "div",
    { class: "row wrap review", role: "group", "aria-label": "Repairs" },
    iconButton("previous", "Previous repair", () => step(-1), key("p")),
    iconButton("next", "Next repair", () => step(1), key("n")),
    h("span", { role: "status", class: place ? "figures" : "muted" }, text),
    place && button("Hear before and after", hear, key("h")),
    place &&
      list &&
      button(refusal < 0 ? "Refuse" : "Refused", refuse, { "aria-pressed": `${refusal >= 0}`, ...key("r") }),
  );
}
