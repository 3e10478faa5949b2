// One user's visit to a fresh server, and the steps that many tests take.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before } from "node:test";
import { launchBrowser } from "./browser.js";
import { startServer } from "./server.js";

/** Only there to end a test that would hang. */
const PATIENCE_MS = 120_000;

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser?.close());

/** The test fails if the page throws, breaks its security policy, or asks another host for anything. */
export async function visit(test, { flags, withKey, ...contextOptions } = {}) {
  const server = await startServer(flags);
  const context = await browser.newContext({ viewport: { width: 1280, height: 900 }, ...contextOptions });
  const faults = [];
  test.after(async () => {
    await context.close();
    await server.stop();
    assert.deepEqual(faults, []);
  });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on(
    "console",
    (message) => /Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  page.on("request", (request) => new URL(request.url()).origin === server.url || faults.push(request.url()));
  const key = withKey && server.createKey();
  await page.goto(server.url);
  await page.locator(".run").waitFor();
  return Object.assign(new User(page, server), { key });
}

class User {
  constructor(page, server) {
    this.page = page;
    this.server = server;
  }

  button(name) {
    return this.page.getByRole("button", { name, exact: true });
  }

  /** Chooses a task, or what to listen to. */
  pick(name) {
    return this.page.getByRole("radiogroup").getByText(name, { exact: true }).click();
  }

  async open(file) {
    const [chooser] = await Promise.all([
      this.page.waitForEvent("filechooser"),
      this.button("Choose a file").click(),
    ]);
    await chooser.setFiles(file);
    await this.page.locator(".findings :is(.chip, .sound)").first().waitFor();
  }

  /** Resolves once everything in view has been fetched and drawn. */
  drawn() {
    return this.page.locator('.timeline[aria-busy="false"]').waitFor();
  }

  /** Drags across the timeline, between two shares of its width. */
  async drag(from, to) {
    const stage = this.page.getByRole("slider", { name: "Timeline" });
    await stage.scrollIntoViewIfNeeded();
    const { x, y, width, height } = await stage.boundingBox();
    await this.page.mouse.move(x + from * width, y + height / 2);
    await this.page.mouse.down();
    await this.page.mouse.move(x + to * width, y + height / 2, { steps: 3 });
    await this.page.mouse.up();
  }

  /** Presses a button that starts a job, and returns the job once the page shows its result. */
  async run(buttonName) {
    await this.button(buttonName).click();
    const task = buttonName === "Repair" ? "restore" : buttonName.replace("Run ", "");
    const ending = this.page
      .locator("#job")
      .getByText(`${task} finished`)
      .or(this.page.locator(".error:visible"));
    assert.match(await ending.first().innerText(), /finished/);
    return this.server.get(`/v1/jobs/${new URL(this.page.url()).hash.slice(1)}`);
  }

  async download(name) {
    const [download] = await Promise.all([
      this.page.waitForEvent("download"),
      this.page.getByRole("button", { name }).click(),
    ]);
    return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()) };
  }

  /**
   * Loads the page again, takes the steps of `prepare`, presses Play, and returns the first `length`
   * samples that the loudspeaker would get. They may last up to four seconds.
   */
  async listen(length, prepare) {
    await this.page.addInitScript(renderSoundOffline);
    await this.page.reload();
    await this.page.getByRole("radiogroup", { name: "Listen to" }).waitFor();
    await prepare();
    await this.button("Play").click();
    await this.page.waitForFunction((wanted) => window.scheduledSamples?.() >= wanted, length);
    return this.page.evaluate((wanted) => window.renderSound(wanted), length);
  }

  /** The number of pixels of a canvas that have the colour of a CSS variable. */
  pixels(selector, variable) {
    return this.page.locator(selector).evaluate((canvas, name) => {
      const colour = getComputedStyle(canvas).getPropertyValue(name);
      const wanted = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const matches = (index) => wanted.every((part, offset) => Math.abs(data[index + offset] - part) < 4);
      return data.filter((_, index) => index % 4 === 0 && data[index + 3] > 250 && matches(index)).length;
    }, variable);
  }
}

/**
 * Runs in the browser. Gives the page an audio context whose clock stands still until a test renders it,
 * so that what is heard does not depend on the machine's load.
 */
function renderSoundOffline() {
  if (window.AudioContext.prototype instanceof OfflineAudioContext) return;
  const starts = [];
  const { start } = AudioBufferSourceNode.prototype;
  AudioBufferSourceNode.prototype.start = function (when, offset, duration) {
    starts.push({ when, end: when + duration });
    start.call(this, when, offset, duration);
  };
  window.AudioContext = class extends OfflineAudioContext {
    constructor({ sampleRate }) {
      super(1, 5 * sampleRate, sampleRate);
      const frame = (seconds) => Math.round(seconds * sampleRate);
      window.scheduledSamples = () => (starts.length ? frame(starts.at(-1).end - starts[0].when) : 0);
      window.renderSound = async (length) => {
        const first = frame(starts[0].when);
        return [...(await this.startRendering()).getChannelData(0).slice(first, first + length)];
      };
    }
    resume() {}
    close() {}
  };
}
