// What is wrong with the open recording, and the button that repairs it.

/** @import { AudioFile, Finding, Highlight, Job } from "../types.js" */
/** @import { Deck } from "../deck/deck.js" */
import * as jobs from "../api/jobs.js";
import { button, errorNote, fill, h, isAbort } from "../dom.js";
import { count, title } from "../format.js";

/**
 * Analyses the deck's recording, marks the damage on it, and returns a summary that fills itself in.
 * @param {Deck} deck
 * @param {AbortSignal} signal
 * @param {{ repair: () => Promise<unknown>, onAnalyzed: () => void }} listener
 */
export function damageSummary(deck, signal, { repair, onAnalyzed }) {
  const findings = h("div", { class: "findings", role: "status" });
  const errors = h("div", { class: "wide" });
  const report = (/** @type {unknown} */ error) => fill(errors, !isAbort(error) && errorNote(error));
  const repairButton = button(
    "Repair",
    async () => {
      if (repairButton.ariaDisabled) return;
      repairButton.ariaDisabled = "true";
      await repair().then(() => fill(errors), report);
      repairButton.ariaDisabled = null;
    },
    { class: "primary repair" },
  );

  const progress = h("span", { "aria-hidden": "true" });
  fill(findings, h("span", { class: "muted" }, "Looking for damage… ", progress));
  analyze(
    deck.recording,
    signal,
    (job) => (progress.textContent = `${Math.floor(100 * job.progress.fraction)} %`),
  )
    .then((job) => {
      const damage = damageIn(job, deck.recording);
      deck.timeline.damage = damage;
      deck.timeline.redraw();
      repairButton.classList.toggle("primary", damage.length > 0);
      const nothing = h("span", { class: "sound" }, "No damage was found.");
      fill(findings, ...(damage.length ? damage.map((kind) => chip(kind, deck)) : [nothing]));
      onAnalyzed();
    })
    .catch((error) => {
      fill(findings);
      report(error);
    });
  return h("div", { class: "damage" }, findings, repairButton, errors);
}

/**
 * An earlier analysis of the recording if there is one, or else a new one.
 * @param {AudioFile} recording
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} onChange
 */
async function analyze(recording, signal, onChange) {
  const usable = (/** @type {Job} */ job) =>
    job.inputs.audio === recording.id && (job.status === "succeeded" || !jobs.hasEnded(job));
  const earlier = (await jobs.list({ task: "analyze", limit: "20" })).find(usable);
  signal.throwIfAborted();
  const started =
    earlier ?? (await jobs.submit({ task: "analyze", inputs: { audio: recording }, config: {} }));
  const job = await jobs.follow(started, signal, onChange);
  if (job.status !== "succeeded") throw new Error(job.error?.detail ?? "the analysis was canceled");
  return job;
}

/**
 * @param {Job} job
 * @param {AudioFile} recording
 * @returns {(Highlight & { amount: string })[]}
 */
function damageIn({ report, config }, recording) {
  const scale = config.time_unit === "samples" ? 1 : recording.sample_rate;
  // Each section of the report that has found something is a kind of damage, with a colour of the same name.
  return Object.entries(report ?? {}).flatMap(([kind, section]) => {
    const finding = /** @type {Finding} */ (section ?? {});
    if (!finding.found && !finding.suspected) return [];
    // What lies under the whole sound has a level, and marking it would hide all else.
    const places = finding.found ? (finding.level_dbfs ? [] : finding.places) : finding.suspected?.places;
    const ranges = (places ?? []).map(({ start, end }) => ({
      start: Math.round(start * scale),
      end: Math.round(end * scale),
    }));
    return [{ label: title(kind), colour: `--${kind}`, ranges, amount: amountOf(kind, finding) }];
  });
}

/**
 * @param {string} kind
 * @param {Finding} finding
 */
function amountOf(kind, { found, share, count: number = 0, frequency, snr_db: snr }) {
  if (!found) return "suspected";
  if (frequency) return `${frequency.toFixed(1)} Hz`;
  if (typeof snr === "number") return `${snr.toFixed(0)} dB under the sound`;
  const samples =
    kind === "clipping" && share ? `${Number((100 * share).toPrecision(2))} % of samples · ` : "";
  return samples + count(number, "place");
}

/**
 * Names one kind of damage. Each press goes to its next place.
 * @param {Highlight & { amount: string }} kind
 * @param {Deck} deck
 */
function chip({ label, colour, ranges, amount }, deck) {
  const visitNext = () => {
    const after = deck.timeline.selection?.start ?? deck.player.position - 1;
    const next = ranges.find((range) => range.start > after) ?? ranges[0];
    if (next) deck.visit(next);
  };
  const element = button("", visitNext, { class: "chip", title: "Go to the next place" });
  element.append(h("b", {}, label), " ", amount);
  element.style.setProperty("--colour", `var(${colour})`);
  return element;
}
