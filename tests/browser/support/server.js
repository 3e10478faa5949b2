// The real binary, on a loopback port and in a data folder of its own.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const BINARY =
  process.env.WAVEMEND_BINARY ?? fileURLToPath(new URL("../../../target/debug/wavemend", import.meta.url));

export async function startServer(flags = [], variables = {}) {
  const folder = mkdtempSync(join(tmpdir(), "wavemend-page-"));
  const env = { PATH: process.env.PATH, WAVEMEND_DATA_DIR: join(folder, "data"), ...variables };
  const server = spawn(BINARY, ["serve", "--listen", "127.0.0.1:0", ...flags], {
    env,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const url = await new Promise((resolve, reject) => {
    const log = [];
    createInterface(server.stderr).on("line", (line) => {
      log.push(line);
      const address = line.match(/listening on (http:\/\/127\.0\.0\.1:\d+)/);
      if (address) resolve(address[1]);
    });
    server.on("error", reject).on("exit", () => reject(new Error(`the server stopped: ${log.join("\n")}`)));
  });
  return {
    url,
    folder,
    /** Runs `wavemend keys …`. */
    keys: (...words) =>
      execFileSync(BINARY, ["keys", ...words], { env, stdio: "pipe" })
        .toString()
        .trim(),
    get: (path) => fetch(url + path).then((response) => response.json()),
    bytes: async ({ url: path }) => Buffer.from(await (await fetch(url + path)).arrayBuffer()),
    remove: (path) => fetch(url + path, { method: "DELETE" }),
    /** Runs a job as a script would. An input is a file's id, or a file as `wavFile` makes it. */
    async run(task, inputs, config = {}) {
      const body = new FormData();
      for (const [name, input] of Object.entries({ task, config: JSON.stringify(config), ...inputs })) {
        body.append(name, input.buffer ? new File([input.buffer], input.name) : input);
      }
      const response = await fetch(`${url}/v1/jobs`, {
        method: "POST",
        body,
        headers: { Prefer: "wait=60" },
      });
      return response.json();
    },
    async stop() {
      if (server.kill("SIGKILL")) await once(server, "exit");
      rmSync(folder, { recursive: true });
    },
  };
}
