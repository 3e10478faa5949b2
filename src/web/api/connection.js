// Whether the server can be reached.

const PROBE_SECONDS = 1.5;

/** Tells of each change with the event `change`. */
export const connection = new EventTarget();
/** @type {Promise<void> | null} */
let outage = null;

export function isConnected() {
  return outage === null;
}

/** Call this when a request got no answer. Resolves once the server answers again. */
export function reconnection() {
  if (outage === null) {
    outage = probe();
    connection.dispatchEvent(new Event("change"));
  }
  return outage;
}

async function probe() {
  do await pause(PROBE_SECONDS);
  while (!(await fetch("/healthz", { signal: AbortSignal.timeout(10_000) }).catch(() => null))?.ok);
  outage = null;
  connection.dispatchEvent(new Event("change"));
}

/** @param {number} seconds */
export function pause(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}
