// Numbers and names as people read them.

/** @import { AudioFile } from "./types.js" */

/**
 * `m:ss.fff`, with hours once there are any.
 * @param {number} seconds
 * @param {number} decimals
 */
export function clock(seconds, decimals) {
  const [whole, fraction] = seconds.toFixed(decimals).split(".");
  const hours = Math.floor(Number(whole) / 3600);
  const minutes = Math.floor(Number(whole) / 60) % 60;
  const pad = (/** @type {number} */ value) => String(value).padStart(2, "0");
  const head = hours ? `${hours}:${pad(minutes)}` : minutes;
  return `${head}:${pad(Number(whole) % 60)}${fraction ? `.${fraction}` : ""}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.9995) return `${Number((1000 * seconds).toPrecision(3))} ms`;
  return seconds < 60 ? `${Number(seconds.toPrecision(3))} s` : clock(seconds, 0);
}

/**
 * With its sign.
 * @param {number} value
 * @param {number} [decimals]
 */
export function signed(value, decimals = 1) {
  const digits = Math.abs(value).toFixed(decimals);
  return Number(digits) === 0 ? digits : `${value < 0 ? "−" : "+"}${digits}`;
}

/** @param {number} bytes */
export function size(bytes) {
  const step = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** step).toPrecision(3))} ${["B", "kB", "MB", "GB"][step]}`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {AudioFile} file */
export function shape(file) {
  const channels = ["mono", "stereo"][file.channels - 1] ?? count(file.channels, "channel");
  const length = duration(file.samples / file.sample_rate);
  return [`${file.sample_rate / 1000} kHz`, channels, length, size(file.bytes)]
    .map((part) => part.replace(" ", "\u00a0"))
    .join(" · ");
}

/**
 * `time_unit` as "Time unit".
 * @param {string} name
 */
export function title(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** @param {string} timestamp */
export function moment(timestamp) {
  const date = new Date(timestamp);
  const time = date.toLocaleTimeString([], { timeStyle: "medium" });
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.toLocaleDateString([], { month: "short", day: "numeric" })}, ${time}`;
}

/**
 * A file's name without its extension.
 * @param {string} name
 */
export function stem(name) {
  return name.replace(/(?<=.)\.[^.]*$/, "");
}

/**
 * The colour that the server's plots give the source at `index`, as the name of a CSS variable.
 * @param {number} index
 */
export function sourceColour(index) {
  return `--source-${index % 6}`;
}

/** @param {number} frequency */
export function hertz(frequency) {
  return frequency < 1000 ? `${frequency.toFixed(1)} Hz` : `${(frequency / 1000).toFixed(2)} kHz`;
}
