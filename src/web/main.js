// Starts the page. docs/web.md describes its parts.

import { loadTasks } from "./api/tasks.js";
import { attachOpener, showOpeningError } from "./opener.js";
import { Workspace } from "./workspace.js";

attachOpener();
try {
  const workspace = new Workspace(await loadTasks());
  addEventListener("hashchange", () => workspace.followAddress());
  void workspace.followAddress();
} catch (error) {
  showOpeningError(error);
}
