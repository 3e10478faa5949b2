// The API's names and messages, in the words of someone who edits sound.

/** @import { Job } from "./types.js" */
import { h } from "./dom.js";
import { title } from "./format.js";

/**
 * The tasks by what people come for. A task that is named nowhere joins the last area.
 * @type {{ label: string, tasks: string[] }[]}
 */
export const AREAS = [
  { label: "Repair", tasks: ["restore"] },
  { label: "Episode", tasks: ["mix", "debleed"] },
  { label: "Separate", tasks: ["separate", "learn"] },
  { label: "Research", tasks: ["decompose", "encode", "decode", "analyze"] },
];

/** @type {Record<string, string | undefined>} */
const TASK_NAMES = { restore: "Repair", debleed: "Remove bleed" };

/** @type {Record<string, string | undefined>} */
const LABELS = {
  activity: "Marks",
  ar_order: "AR order",
  bitrate_kbps: "Bit rate (kbit/s)",
  content: "Treat as",
  declip: "Repair clipping",
  frequency: "Frequency (Hz)",
  kbps_per_source: "kbit/s for each source",
  loudness_lufs: "Loudness (LUFS)",
  ma_order: "MA order",
  noise_spans: "Noise alone",
  offsets: "Started late by (s)",
  params: "Model settings",
  protect: "Protected",
  rate: "Sample rate (Hz)",
  reduction_db: "Reduction (dB)",
  rest: "Other sounds too",
  solos: "Solo",
  sources: "Number of unknown sources",
  suppression_db: "Suppression (dB)",
  true_peak_dbtp: "True peak (dBTP)",
  windows: "Window",
};

/** @type {Record<string, string | undefined>} */
const FILE_LABELS = { labels: "Label file", noise: "File of the noise", protect: "Labels to protect" };

/**
 * By option, or by task and option. The API's own help speaks of lists and of absent fields.
 * @type {Record<string, string | undefined>}
 */
const HELP = {
  "inpaint gaps": "Only what is marked is filled. With no marks, dropouts are looked for.",
  "restore gaps": "Filled as well as the dropouts that are found.",
  "restore frequency": "Leave it empty to look for hum and tones at any frequency.",
  "restore suppression_db": "The most that is taken off the tail.",
  "restore reduction_db": "The most that is taken off.",
  "restore sensitivity": "From 0, for only the plainest clicks, to 1, for faint crackle.",
  activity: "Everywhere that the source sounds. It is silent elsewhere.",
  solos: "A few seconds in which the source is heard alone.",
  noise_spans: "Optional: a second or so with nothing but the noise.",
  protect: "What is protected stays exactly as it is.",
  quality: "Better takes longer.",
};

/**
 * Plainer words for some of the reasons in a report.
 * @type {Record<string, string | undefined>}
 */
const DAMAGE_NAMES = {
  "dead-channel": "a silent channel",
  "inverted-channel": "a channel that is upside down",
  unevenness: "uneven levels",
};

/** @type {Record<string, ((job: Job) => string) | undefined>} */
const WARNINGS = {
  "repairs-refused": () => "Damage in what is protected was left as it was.",
  "dead-channel": () => "A channel is silent. To mend that, set Channels under Output to mono or stereo.",
  "inverted-channel": () =>
    "A channel is upside down. To mend that, set Channels under Output to mono or stereo.",
  "other-tracks": () => "This file has several tracks, and its default one was used. Choose another above.",
  "suspected-clicks": () =>
    "Some ticks may be clicks or may belong to the sound, and were left. A higher Sensitivity removes more.",
  "suspected-dropouts": () =>
    "The sound stops or dips in places, which may be meant. Listen there, and mark as gaps those to repair.",
  "gap-left": () =>
    "Some dropouts are too long to predict, and were left. Mark them as gaps to have a similar sound put in.",
  "peak-above-full-scale": ({ report }) =>
    report?.output_gain_db
      ? `Turned down by ${(-report.output_gain_db).toFixed(1)} dB, so that the peaks fit the format.`
      : "The peaks pass full scale. Float WAV keeps them; any other format is turned down to fit.",
};

/** @param {string} task */
export function taskName(task) {
  return TASK_NAMES[task] ?? title(task);
}

/** @param {string} name Of a kind of damage, or of another reason for a verdict. */
export function damageName(name) {
  return DAMAGE_NAMES[name] ?? name.replace(/[-_]/g, " ");
}

/** @param {string[]} items */
export function listed(items) {
  return new Intl.ListFormat("en-GB").format(items);
}

/** @param {string} name Of an input. */
export function fileLabelOf(name) {
  return FILE_LABELS[name] ?? title(name);
}

/** @param {string} name Of an option. */
export function labelOf(name) {
  return LABELS[name] ?? title(name);
}

/**
 * @param {string} task
 * @param {{ name: string, description: string }} option
 */
export function helpOf(task, { name, description }) {
  return HELP[`${task === "mix" ? "restore" : task} ${name}`] ?? HELP[name] ?? description;
}

/**
 * The server's prose. What its `backticks` mark gets the name that it has on the page.
 * @param {string} text
 */
export function prose(text) {
  const parts = text.split("`").map((part, index) => {
    if (index % 2 === 0) return part;
    return `“${part === "declip" ? "Declip" : (LABELS[part] ?? part.replaceAll("_", " "))}”`;
  });
  return parts.join("").replace(/^\p{L}/u, (letter) => letter.toUpperCase());
}

/** @param {unknown} error */
export function messageOf(error) {
  return prose(error instanceof Error ? error.message : String(error));
}

/** @param {unknown} error */
export function errorNote(error) {
  return h("p", { class: "note error", role: "alert" }, messageOf(error));
}

/**
 * A job's warnings as text, without those that repeat `report.remaining`, which the page shows separately.
 * @param {Job} job
 */
export function warningsOf(job) {
  const isRemainder = (/** @type {string} */ code) =>
    job.report?.remaining &&
    (/^(damage-remains|untreated-|suspected-)/.test(code) || job.report.remaining.reasons.includes(code));
  return job.warnings.flatMap(({ code, detail }) =>
    isRemainder(code) ? [] : (WARNINGS[code]?.(job) ?? prose(detail)),
  );
}
