// Requests to the API: with the key, and with refusals as errors.

import { isAbort } from "../dom.js";
import { askForKey, currentKey } from "./key.js";

const RATE_LIMIT_RETRIES = 5;

/** A refusal, in the server's words. */
export class Problem extends Error {
  /**
   * @param {string} detail
   * @param {{ status?: number, pointer?: string }} [where] `pointer` is the part of the request at fault.
   */
  constructor(detail, { status = 0, pointer = "" } = {}) {
    super(detail);
    this.status = status;
    this.pointer = pointer;
  }
}

/** @typedef {(headers: Record<string, string>) => Promise<Response>} Send */

/**
 * Sends a request until it succeeds or is refused for good.
 * @param {Send} send
 */
export async function authorized(send) {
  for (let waits = 0; ;) {
    const key = currentKey();
    const response = await send(key === null ? {} : { Authorization: `Bearer ${key}` }).catch(unreachable);
    if (response.ok) return response;
    const body = await response.json().catch(() => ({}));
    const detail = body.detail ?? `the server answered with the status ${response.status}`;
    if (response.status === 401 && (key !== currentKey() || (await askForKey(detail)))) continue;
    if (body.type !== "urn:wavemend:problem:rate-limited" || waits++ === RATE_LIMIT_RETRIES) {
      throw new Problem(detail, { status: response.status, pointer: body.errors?.[0]?.pointer });
    }
    await pause(1);
  }
}

/**
 * @param {string} path
 * @param {{ method?: string, json?: unknown, signal?: AbortSignal }} [options]
 */
export function request(path, { method, json, signal } = {}) {
  const body = json === undefined ? undefined : JSON.stringify(json);
  return authorized((headers) => {
    if (body) headers["Content-Type"] = "application/json";
    return fetch(path, { method, body, headers, signal });
  });
}

/** @param {number} seconds */
export function pause(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

/**
 * @param {unknown} error
 * @returns {never}
 */
function unreachable(error) {
  throw isAbort(error) ? error : new Problem("the server cannot be reached, or closed the connection");
}
