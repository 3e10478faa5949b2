// The request as a command for the shell.

/** @import { Submission } from "../state/submission.js" */
/** @import { JobRequest } from "../types.js" */
import { currentKey } from "../api/key.js";
import { button, h } from "../dom.js";
import { submissionFor } from "../state/batch.js";
import { currentBatch } from "../state/store.js";

/** @param {Submission} submission */
export function curlFold({ request, mistakes }) {
  const key = currentKey();
  const batch = currentBatch();
  const requests = batch
    ? batch.members.filter(({ file }) => file).map((member) => submissionFor(batch, member).request)
    : [request];
  const command = requests.map(curlCommand).join("\n");
  const help = "The files are named by their ids on this server. To send one from disk, write -F NAME=@PATH.";
  return h(
    "details",
    { class: "curl" },
    h("summary", {}, "The same with curl"),
    mistakes.size
      ? h("p", { class: "help" }, `It appears when the form is complete. ${[...mistakes.values()][0].text}`)
      : h(
          "div",
          { class: "stack" },
          h("pre", { tabindex: 0, "aria-label": "curl command" }, command),
          h("p", { class: "help" }, help),
          h(
            "div",
            { class: "row" },
            button("Copy", (event) => copy(command, event)),
            key !== null &&
              button("Copy with my key", (event) => copy(`WAVEMEND_KEY=${quote(key)}\n${command}`, event)),
          ),
        ),
  );
}

/** @param {JobRequest} request */
function curlCommand({ task, inputs, config }) {
  const parts = { task, ...inputs, ...(Object.keys(config).length && { config: JSON.stringify(config) }) };
  const lines = [
    `curl ${quote(`${location.origin}/v1/jobs`)}`,
    ...(currentKey() === null ? [] : ['-H "Authorization: Bearer ${WAVEMEND_KEY:?set it to your key}"']),
    "-H 'Prefer: wait=60'",
    ...Object.entries(parts).map(([name, value]) => `--form-string ${quote(`${name}=${value}`)}`),
  ];
  return lines.join(" \\\n  ");
}

/** @param {string} word */
function quote(word) {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/**
 * @param {string} text
 * @param {Event} press
 */
async function copy(text, { target }) {
  if (!(target instanceof HTMLElement)) return;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // Plain HTTP beyond localhost has only the older way to the clipboard.
    const write = (/** @type {ClipboardEvent} */ event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", write);
    const isCopied = document.execCommand("copy");
    document.removeEventListener("copy", write);
    if (!isCopied)
      return getSelection()?.selectAllChildren(target.closest("details")?.querySelector("pre") ?? target);
  }
  const label = target.textContent;
  target.textContent = "Copied";
  if (label !== "Copied") setTimeout(() => (target.textContent = label), 2000);
}
