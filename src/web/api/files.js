// Files: to the server and back.

/** @import { AudioFile, Loudness, StoredFile } from "../types.js" */
import { h } from "../dom.js";
import { currentKey } from "./key.js";
import { authorized, request } from "./request.js";

/**
 * @param {StoredFile} file
 * @returns {file is AudioFile}
 */
export function isAudio(file) {
  return file.sample_rate !== null;
}

/**
 * @param {string} id
 * @param {AbortSignal} [signal]
 * @returns {Promise<StoredFile>}
 */
export async function describe(id, signal) {
  return (await request(`/v1/files/${encodeURIComponent(id)}`, { signal })).json();
}

/**
 * @param {StoredFile} file
 * @param {AbortSignal} [signal]
 * @returns {Promise<Loudness>}
 */
export async function loudness(file, signal) {
  return (await request(`/v1/files/${file.id}/loudness`, { signal })).json();
}

/**
 * Stores a file. With `audio`, one that is not audio is removed again and refused in the server's words.
 * @param {File} content
 * @param {{ audio: boolean, signal: AbortSignal, onProgress: (fraction: number) => void }} options
 */
export async function upload(content, { audio, signal, onProgress }) {
  const path = `/v1/files?${new URLSearchParams({ name: content.name })}`;
  const response = await authorized((headers) => post(path, content, headers, signal, onProgress));
  /** @type {StoredFile} */
  const file = await response.json();
  if (audio && !isAudio(file)) {
    await loudness(file).finally(() => request(`/v1/files/${file.id}`, { method: "DELETE" }));
  }
  return file;
}

/**
 * `fetch` cannot tell how far an upload is.
 * @param {string} path
 * @param {File} content
 * @param {Record<string, string>} headers
 * @param {AbortSignal} signal
 * @param {(fraction: number) => void} onProgress
 * @returns {Promise<Response>}
 */
function post(path, content, headers, signal, onProgress) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const transfer = new XMLHttpRequest();
    transfer.open("POST", path);
    transfer.setRequestHeader("Content-Type", "application/octet-stream");
    for (const [name, value] of Object.entries(headers)) transfer.setRequestHeader(name, value);
    transfer.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    transfer.onload = () => resolve(new Response(transfer.responseText, { status: transfer.status }));
    transfer.onerror = transfer.onabort = () => reject(signal.reason ?? new TypeError("the upload failed"));
    signal.addEventListener("abort", () => transfer.abort());
    transfer.send(content);
  });
}

/**
 * Saves to the user's disk. A link cannot carry a key, so with one the content passes through a blob.
 * @param {{ url: string, name: string }} file
 */
export async function download({ url, name }) {
  if (currentKey() === null) return h("a", { href: url, download: name }).click();
  const href = URL.createObjectURL(await (await request(url)).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
