// The invitation to drop files, which is there until something is open.

import { byId } from "./dom.js";
import { sourceNoun } from "./state/draft.js";
import { currentForm, currentTask, state } from "./state/store.js";

export function welcome() {
  const { recording, batch } = state.draft;
  const task = currentTask();
  const isOpen = currentForm().run || state.reopening || (task.recording && (recording || batch));
  const words = task.recording
    ? {
        invitation: "Drop a recording here",
        purpose: "Repair it, or take a mix apart. Several files are repaired as a batch.",
        choose: "Choose a file",
      }
    : {
        invitation: "Drop the tracks here",
        purpose: `One file for each ${sourceNoun(task)}.`,
        choose: "Choose files",
      };
  byId("welcome", HTMLElement).hidden = Boolean(isOpen);
  byId("example", HTMLElement).hidden = !task.recording;
  for (const [id, text] of Object.entries(words)) {
    const element = byId(id, HTMLElement);
    if (element.textContent !== text) element.textContent = text;
  }
}
