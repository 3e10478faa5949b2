// Starts the page, and draws it whenever its state changes. docs/architecture.md describes its parts.

import { acceptDrops } from "./actions/dropping.js";
import { openExample, takeFiles } from "./actions/opening.js";
import { connection, isConnected } from "./api/connection.js";
import { Unreachable } from "./api/request.js";
import { loadAbilities } from "./api/tasks.js";
import { byId, patch } from "./dom.js";
import { taskPanel } from "./form/panel.js";
import { arrivals, heading, titleOfPage } from "./heading.js";
import { batchPanel } from "./job/batch.js";
import { jobDetails } from "./job/details.js";
import { jobHistory } from "./job/history.js";
import { outcome } from "./job/outcome.js";
import { drawStage } from "./stage.js";
import { followAddress, writeAddress } from "./state/address.js";
import { retryFailed, sweep } from "./state/resources.js";
import { drawWith, state } from "./state/store.js";
import { welcome } from "./welcome.js";
import { errorNote } from "./words.js";

const part = (/** @type {string} */ id) => byId(id, HTMLElement);

function draw() {
  document.title = titleOfPage();
  welcome();
  drawStage();
  patch(part("opening"), ...arrivals());
  patch(part("recording"), ...heading());
  patch(part("job"), batchPanel() || outcome());
  patch(part("job-details"), jobDetails());
  patch(part("task"), taskPanel());
  patch(part("history"), ...jobHistory());
  writeAddress();
  sweep();
}

connection.addEventListener("change", () => {
  part("offline").hidden = isConnected();
  if (!isConnected()) return;
  const current = Object.entries(state.errors).filter(([, error]) => !(error instanceof Unreachable));
  state.errors = Object.fromEntries(current);
  retryFailed();
});

try {
  state.server = await loadAbilities();
  const input = byId("file", HTMLInputElement);
  input.addEventListener("change", () => {
    if (input.files?.length) takeFiles([...input.files]);
    input.value = "";
  });
  part("choose").addEventListener("click", () => input.click());
  part("example").addEventListener("click", openExample);
  acceptDrops();
  addEventListener("popstate", followAddress);
  void followAddress();
  drawWith(draw);
} catch (error) {
  patch(part("opening"), errorNote(error));
}
