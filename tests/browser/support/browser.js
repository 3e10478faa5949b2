// Headless browsers: those that $CHROMIUM and $FIREFOX name, or the first on the PATH.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout } from "node:timers/promises";

function program(variable, ...names) {
  const onPath = names.flatMap((name) =>
    process.env.PATH.split(delimiter).map((folder) => join(folder, name)),
  );
  const path = process.env[variable] ?? onPath.find(existsSync);
  if (!path) throw new Error(`these tests need ${names[0]}: put it on the PATH, or set ${variable}`);
  return path;
}

export async function launchChromium() {
  const { chromium } = await import("playwright-core");
  // The shell draws no window around the page, which saves about a third of each test's time.
  const executablePath = program("CHROMIUM", "chromium-headless-shell", "chromium", "google-chrome");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

/**
 * Playwright drives only a build of its own, so Puppeteer drives this one. Firefox's audio clock stands still
 * without a sound card, so it gets a PulseAudio of its own that plays into nothing.
 */
export async function launchFirefox() {
  const { launch } = await import("puppeteer-core");
  const folder = mkdtempSync(join(tmpdir(), "wavemend-firefox-"));
  const socket = join(folder, "pulse.socket");
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    XDG_RUNTIME_DIR: folder,
    PULSE_SERVER: `unix:${socket}`,
  };
  const modules = ["module-null-sink", `module-native-protocol-unix auth-anonymous=1 socket=${socket}`];
  const flags = [
    "-n",
    "--exit-idle-time=-1",
    "--disable-shm",
    ...modules.flatMap((module) => ["--load", module]),
  ];
  const sound = spawn(program("PULSEAUDIO", "pulseaudio"), flags, { env, stdio: "ignore" });
  let browser;
  const close = async () => {
    await browser?.close();
    if (sound.kill("SIGKILL")) await once(sound, "exit");
    rmSync(folder, { recursive: true, maxRetries: 5 });
  };
  try {
    while (!existsSync(socket)) {
      if (sound.exitCode !== null) throw new Error("PulseAudio stopped");
      await setTimeout(50);
    }
    browser = await launch({
      browser: "firefox",
      executablePath: program("FIREFOX", "firefox-esr", "firefox"),
      env,
      timeout: 120_000,
      defaultViewport: { width: 1280, height: 1000 },
      extraPrefsFirefox: {
        "browser.download.folderList": 2,
        "browser.download.dir": folder,
        "browser.download.alwaysOpenPanel": false,
      },
    });
  } catch (error) {
    await close();
    throw error;
  }
  return { browser, folder, close };
}
