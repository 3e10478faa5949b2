// Requests to the API: with the key, and with refusals as errors.

import { isAbort } from "../dom.js";
import { pause, reconnection } from "./connection.js";
import { askForKey, currentKey, noteKeyInUse } from "./key.js";

const RATE_LIMIT_RETRIES = 5;
/** What a proxy answers for a server that is away. */
const GATEWAY_STATUSES = [502, 504];

/** A refusal. */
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

export class Unreachable extends Error {
  message = "the server cannot be reached, or closed the connection";
}

/** @param {unknown} error */
export function isGone(error) {
  return error instanceof Problem && error.status === 404;
}

/**
 * Sends a request until it succeeds or is refused for good.
 * @param {(headers: Record<string, string>) => Promise<Response>} send
 */
export async function authorized(send) {
  for (let waits = 0; ;) {
    const key = currentKey();
    const response = await send(key === null ? {} : { Authorization: `Bearer ${key}` }).catch(unreachable);
    if (response.ok) return response;
    if (GATEWAY_STATUSES.includes(response.status)) unreachable();
    const body = await response.json().catch(() => ({}));
    let detail = body.detail ?? `the server answered with the status ${response.status}`;
    if (response.status === 401) {
      if (key !== currentKey() || (await askForKey())) continue;
      detail = "this server needs a key";
    }
    if (response.status === 404) detail = "this is no longer on the server: it was removed, or has expired";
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
export async function request(path, { method, json, signal } = {}) {
  const body = json === undefined ? undefined : JSON.stringify(json);
  const response = await authorized((headers) => {
    if (body) headers["Content-Type"] = "application/json";
    return fetch(path, { method, body, headers, signal });
  });
  if (path.startsWith("/v1/")) noteKeyInUse();
  return response;
}

/**
 * Reads a whole answer, and waits out any loss of the connection.
 * @template {"json" | "text" | "blob" | "arrayBuffer"} Kind
 * @param {string} path
 * @param {Kind} kind
 * @param {AbortSignal} [signal]
 * @returns {Promise<Awaited<ReturnType<Response[Kind]>>>}
 */
export async function get(path, kind, signal) {
  for (;;) {
    try {
      return await (await request(path, { signal }))[kind]();
    } catch (error) {
      // A body that breaks off is a TypeError.
      if (!(error instanceof Unreachable || error instanceof TypeError)) throw error;
      await reconnection();
    }
  }
}

/**
 * @param {unknown} [error]
 * @returns {never}
 */
function unreachable(error) {
  if (isAbort(error)) throw error;
  void reconnection();
  throw new Unreachable();
}
