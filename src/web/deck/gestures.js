// The pointer, the wheel and the keyboard on a deck.

/** @import { Deck } from "./deck.js" */
import { clamp } from "./viewport.js";

/** A press that moves fewer pixels than this is a click. */
const DRAG_THRESHOLD = 4;

/**
 * @param {Deck} deck
 * @param {AbortSignal} signal
 */
export function attachGestures(deck, signal) {
  const { stage, overview, view, element } = deck.timeline;
  onDrag(stage, ({ from, to, moved, done }) => {
    const first = view.sampleAt(from);
    const last = view.sampleAt(to);
    if (moved) deck.select(first, last);
    if (done && moved) deck.finishSelecting();
    if (done && !moved) deck.seek(first);
  });
  onDrag(overview, ({ to }) => view.moveTo(to * view.length - view.span / 2));

  element.addEventListener(
    "wheel",
    (event) => {
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 32;
      const across = pixels * event.deltaX;
      const down = pixels * event.deltaY;
      // A pinch on a touchpad arrives as the wheel with Ctrl.
      if (event.ctrlKey || event.metaKey)
        view.zoom(Math.exp(-clamp(down, -50, 50) / 100), shareAt(stage, event));
      else if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
        view.moveTo(view.start + ((across || down) * view.span) / stage.clientWidth);
      } else return;
      event.preventDefault();
    },
    { passive: false },
  );

  attachTimelineKeys(deck);
  /** Whether the pointer, and not the keyboard, put the focus where it is. */
  let pointed = false;
  document.addEventListener("pointerdown", () => (pointed = true), { signal });
  document.addEventListener(
    "keydown",
    (event) => {
      pointed &&= event.key !== "Tab";
      onShortcut(deck, event, pointed);
    },
    { signal },
  );
}

/** @param {Deck} deck */
function attachTimelineKeys(deck) {
  const { stage, view } = deck.timeline;
  /** The moving end of a selection that is made with Shift. */
  let reach = 0;
  stage.addEventListener("keydown", (event) => {
    if (event.key === "Enter") return deck.finishSelecting();
    const { selection } = deck.timeline;
    const extending = event.shiftKey && selection !== null;
    const backwards = selection?.start === reach;
    const moving = extending ? selection[backwards ? "start" : "end"] : deck.player.position;
    const anchor = extending ? selection[backwards ? "end" : "start"] : moving;
    const step = Math.max(1, Math.round(view.span / 100));
    /** @type {Record<string, number | undefined>} */
    const targets = {
      ArrowLeft: moving - step,
      ArrowRight: moving + step,
      PageUp: moving - Math.round(view.span),
      PageDown: moving + Math.round(view.span),
      Home: 0,
      End: view.length,
    };
    const target = targets[event.key];
    if (target === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    reach = clamp(target, 0, view.length);
    if (event.shiftKey) deck.select(anchor, reach);
    else deck.seek(reach);
    view.reveal(reach);
  });
}

/**
 * The keys that work anywhere but in a field.
 * @param {Deck} deck
 * @param {KeyboardEvent} event
 * @param {boolean} pointed Space presses a button only for someone who came to it by keyboard.
 */
function onShortcut(deck, event, pointed) {
  const within = (/** @type {string} */ selector) =>
    event.target instanceof Element && event.target.closest(selector);
  if (event.ctrlKey || event.metaKey || event.altKey || within("input[type=text], select, dialog")) return;
  if (event.key === " " && within("button, summary, input:not([type=radio])")) {
    if (!pointed) return;
    deck.timeline.stage.focus({ preventScroll: true });
  }
  if (event.key === "Escape" && document.querySelector(":popover-open")) return;
  /** @type {Record<string, (() => void) | undefined>} */
  const actions = {
    " ": () => deck.playOrPause(),
    "+": () => deck.zoom(2),
    "=": () => deck.zoom(2),
    "-": () => deck.zoom(1 / 2),
    0: () => deck.zoom(0),
    z: () => deck.zoomToSelection(),
    escape: () => (deck.timeline.selection ? deck.select(0, 0) : deck.onEscape()),
  };
  const key = event.key.toLowerCase();
  const control = document.querySelector(`[aria-keyshortcuts="${CSS.escape(key)}"]`);
  const action = control instanceof HTMLElement ? () => control.click() : actions[key];
  if (!action) return;
  event.preventDefault();
  action();
}

/**
 * Reports a press and its moves, as shares of the element's width.
 * @param {HTMLElement} element
 * @param {(drag: { from: number, to: number, moved: boolean, done: boolean }) => void} report
 */
function onDrag(element, report) {
  element.onpointerdown = (press) => {
    if (press.button !== 0) return;
    const from = shareAt(element, press);
    let moved = false;
    element.setPointerCapture(press.pointerId);
    element.onpointermove = element.onpointerup = (event) => {
      moved ||= Math.abs(event.clientX - press.clientX) >= DRAG_THRESHOLD;
      report({ from, to: shareAt(element, event), moved, done: event.type === "pointerup" });
    };
  };
  element.addEventListener("lostpointercapture", () => (element.onpointermove = element.onpointerup = null));
}

/**
 * @param {HTMLElement} element
 * @param {MouseEvent} event
 */
function shareAt(element, event) {
  const { left, width } = element.getBoundingClientRect();
  return clamp((event.clientX - left) / width, 0, 1);
}
