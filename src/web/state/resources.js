// What the server holds, for views: asking for something starts loading it, and the page is drawn when it comes.

import { update } from "./store.js";

/**
 * @template Value
 * @typedef {{ value?: Value, error?: unknown, done: boolean }} Resource
 */

/** @type {Map<string, Resource<any> & { stop: AbortController, wanted: boolean, stale: boolean }>} */
const resources = new Map();

/**
 * @template Value
 * @param {string} key A word for the kind of thing, and whatever tells one from another.
 * @param {(signal: AbortSignal, show: (value: Value) => void) => Promise<Value>} load May show values on the way.
 * @returns {Resource<Value>}
 */
export function resource(key, load) {
  const known = resources.get(key);
  if (known && !known.stale) return Object.assign(known, { wanted: true });
  const entry = { value: known?.value, done: false, stop: new AbortController(), wanted: true, stale: false };
  const { signal } = entry.stop;
  const settle = (/** @type {object} */ news) => {
    if (!signal.aborted) void update(() => Object.assign(entry, news));
  };
  resources.set(key, entry);
  load(signal, (value) => settle({ value })).then(
    (value) => settle({ value, done: true }),
    (error) => settle({ value: undefined, error, done: true }),
  );
  return entry;
}

/** Call this after drawing. It gives up what is still loading and was not asked for again. */
export function sweep() {
  for (const [key, entry] of resources) {
    if (!entry.wanted && !entry.done) {
      entry.stop.abort();
      resources.delete(key);
    }
    entry.wanted = false;
  }
}

/**
 * Has things of one kind loaded anew. Their last values are shown meanwhile.
 * @param {string} kind
 */
export function forget(kind) {
  for (const [key, entry] of resources) {
    if (key.split(" ")[0] !== kind) continue;
    entry.stop.abort();
    entry.stale = true;
  }
}

export function retryFailed() {
  for (const entry of resources.values()) entry.stale ||= entry.error !== undefined;
  void update();
}
