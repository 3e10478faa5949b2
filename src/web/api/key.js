// The API key: asked for when the server wants one, and forgotten when the tab closes.

import { byId } from "../dom.js";

const STORAGE_NAME = "wavemend-key";
const STAMP_NAME = "wavemend-key-stamp";
const dialog = byId("key-dialog", HTMLDialogElement);
const input = byId("key", HTMLInputElement);
const forget = byId("forget-key", HTMLButtonElement);

let key = withStorage((storage) => storage.getItem(STORAGE_NAME)) ?? null;
/** @type {Promise<boolean> | null} */
let question = null;
/** Whether the page may be showing what belongs to the present key. */
let isInUse = keyStamp() !== null;

forget.hidden = key === null;
forget.addEventListener("click", () => {
  withStorage((storage) => storage.removeItem(STORAGE_NAME));
  startAfresh();
});
// The browser may keep a whole page for Back, with the key that it had.
addEventListener("pageshow", ({ persisted }) => {
  if (persisted && (withStorage((storage) => storage.getItem(STORAGE_NAME)) ?? null) !== key)
    location.reload();
});
byId("key-cancel", HTMLButtonElement).addEventListener("click", () => dialog.close());

export function currentKey() {
  return key;
}

export function noteKeyInUse() {
  isInUse = true;
  if (key === null || keyStamp() !== null) return;
  withStorage((storage) => storage.setItem(STAMP_NAME, crypto.getRandomValues(new Uint32Array(2)).join()));
}

/**
 * A random text that lasts as long as the key. Each entry of the tab's history bears it, so that Back shows nobody
 * what was done under another key.
 */
export function keyStamp() {
  return withStorage((storage) => storage.getItem(STAMP_NAME)) ?? null;
}

/** Leaves nothing of the last key's on the screen, in memory or in the address. */
function startAfresh() {
  withStorage((storage) => storage.removeItem(STAMP_NAME));
  location.replace(location.pathname);
}

/**
 * Resolves to whether a key was given. Requests that are refused together share one question.
 * @returns {Promise<boolean>}
 */
export function askForKey() {
  question ??= new Promise((resolve) => {
    byId("key-error", HTMLElement).textContent = key === null ? "" : "The key is unknown or revoked.";
    dialog.returnValue = input.value = "";
    dialog.showModal();
    dialog.onclose = () => {
      question = null;
      if (!dialog.returnValue) return resolve(false);
      const isAnother = isInUse && input.value.trim() !== key;
      remember(input.value.trim());
      if (isAnother) startAfresh();
      else resolve(true);
    };
  });
  return question;
}

/** @param {string} secret */
function remember(secret) {
  key = secret;
  forget.hidden = false;
  withStorage((storage) => storage.setItem(STORAGE_NAME, secret));
}

/**
 * Browsers that block site data throw here. The key then lasts until the page is left.
 * @template T
 * @param {(storage: Storage) => T} use
 */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
