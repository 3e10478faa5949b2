// Files: to the server and back.

/** @import { AudioFile, Loudness, StoredFile } from "../types.js" */
import { h } from "../dom.js";
import { currentKey } from "./key.js";
import { Unreachable, authorized, get, request } from "./request.js";

const LARGE_BYTES = 200e6;

/**
 * @param {StoredFile} file
 * @returns {file is AudioFile}
 */
export function isAudio(file) {
  return file.sample_rate !== null;
}

/**
 * @param {string} id Or `job_…/NAME`, as a script may name an input.
 * @param {AbortSignal} [signal]
 * @returns {Promise<StoredFile>}
 */
export async function describe(id, signal) {
  const [, job, name] = id.match(/^(job_\w+)\/(.+)$/) ?? [];
  if (!job) return get(`/v1/files/${encodeURIComponent(id)}`, "json", signal);
  const output = (await get(`/v1/jobs/${job}`, "json", signal)).outputs[name];
  if (!output) throw new Error("the job that makes this recording has not succeeded yet");
  return output;
}

/**
 * @param {StoredFile} file
 * @param {AbortSignal} [signal]
 * @returns {Promise<Loudness>}
 */
export function loudness(file, signal) {
  return get(`/v1/files/${file.id}/loudness`, "json", signal);
}

/**
 * Stores a file. With `audio`, one that is not audio is removed again and refused in the server's words.
 * @param {File} body
 * @param {{ audio: boolean, signal: AbortSignal, onProgress: (fraction: number) => void }} options
 */
export async function upload(body, { audio, signal, onProgress }) {
  if (body.size === 0) throw new Error("this file is empty");
  const path = `/v1/files?${new URLSearchParams({ name: body.name })}`;
  const response = await authorized((headers) => post(path, body, headers, signal, onProgress));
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
 * @param {File} body
 * @param {Record<string, string>} headers
 * @param {AbortSignal} signal
 * @param {(fraction: number) => void} onProgress
 * @returns {Promise<Response>}
 */
function post(path, body, headers, signal, onProgress) {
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
    transfer.send(body);
  });
}

/**
 * A file's content. Unlike `get`, this does not wait for a server that is away.
 * @param {string} url
 * @param {Parameters<typeof request>[1]} [options]
 */
export async function content(url, options) {
  return (await request(url, options)).blob().catch(() => {
    throw new Unreachable();
  });
}

/**
 * Outputs of any jobs, as a zip file.
 * @param {{ job: string, output: string, name: string }[]} entries
 * @param {AbortSignal} signal
 */
export function archive(entries, signal) {
  return content("/v1/outputs.zip", { method: "POST", json: { entries }, signal });
}

/**
 * Saves to the user's disk.
 * @param {Blob} blob
 * @param {string} name
 */
export function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * A link cannot carry a key, change the name or tell of a failure, so only a large file is left to one.
 * @param {StoredFile} file
 * @param {string} name
 */
export async function download(file, name) {
  if (currentKey() !== null || file.bytes < LARGE_BYTES) return saveBlob(await content(file.url), name);
  await request(`/v1/files/${file.id}`);
  h("a", { href: file.url, download: name }).click();
}
