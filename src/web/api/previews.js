// Parts of a file's audio, as the server draws and decodes them.

/** @import { AudioFile, Range } from "../types.js" */
import { get } from "./request.js";

/**
 * A file, or its difference from another.
 * @typedef {{ file: AudioFile, minus?: { file: AudioFile, gainDb: number } }} Source
 */

/**
 * @param {Source} source
 * @param {Range} range
 * @param {number} width
 * @param {AbortSignal} signal
 * @returns {Promise<[number, number][][]>} The lowest and highest sample, by channel and column.
 */
export async function peaks(source, range, width, signal) {
  return (await get(pathOf("peaks", source, { ...range, width }), "json", signal)).channels;
}

/**
 * @param {Source} source
 * @param {Range} range
 * @param {{ width: number, height: number }} size
 * @param {AbortSignal} signal
 */
export async function spectrogram(source, range, size, signal) {
  return createImageBitmap(await get(pathOf("spectrogram", source, { ...range, ...size }), "blob", signal));
}

/**
 * The samples of each channel. The browser's own decoder would resample them.
 * @param {Source} source
 * @param {Range} range
 * @param {AbortSignal} signal
 */
export async function samples(source, range, signal) {
  const wav = await get(pathOf("excerpt", source, { ...range }), "arrayBuffer", signal);
  const channels = source.file.channels;
  const length = range.end - range.start;
  // The samples are the end of the file.
  const frames = new Float32Array(wav.slice(-length * channels * Float32Array.BYTES_PER_ELEMENT));
  return Array.from({ length: channels }, (_, channel) => {
    const plane = new Float32Array(length);
    for (let index = 0; index < length; index++) plane[index] = frames[index * channels + channel];
    return plane;
  });
}

/**
 * @param {string} route
 * @param {Source} source
 * @param {Record<string, number>} options
 */
function pathOf(route, { file, minus }, options) {
  const query = Object.entries({
    ...options,
    ...(minus && { minus: minus.file.id, minus_gain_db: minus.gainDb }),
  });
  const text = new URLSearchParams(query.map(([name, value]) => [name, String(value)]));
  return `/v1/files/${file.id}/${route}?${text}`;
}
