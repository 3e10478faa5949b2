// Files that are dropped on the page.

import { takeFiles } from "./opening.js";

/** The page takes whatever is not dropped on a target of its own. */
export function acceptDrops() {
  const show = (/** @type {Element | null} */ target) => {
    for (const other of document.querySelectorAll(".dropping")) other.classList.remove("dropping");
    target?.classList.add("dropping");
  };
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    show((event.target instanceof Element && event.target.closest("[data-drop]")) || document.body);
  });
  document.addEventListener("dragleave", (event) => event.relatedTarget ?? show(null));
  document.addEventListener("drop", () => show(null), { capture: true });
  document.addEventListener("drop", dropTarget(takeFiles).ondrop);
}

/**
 * The attributes of an element that takes files.
 * @param {(files: File[]) => unknown} take
 */
export function dropTarget(take) {
  const ondrop = (/** @type {DragEvent} */ event) => {
    const files = [...(event.dataTransfer?.files ?? [])];
    if (!files.length) return;
    event.preventDefault();
    event.stopPropagation();
    take(files);
  };
  return { ondrop, "data-drop": true };
}
