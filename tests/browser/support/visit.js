// One user's visit to a fresh server, and the steps that many tests take.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before } from "node:test";
import { launchChromium } from "./browser.js";
import { startServer } from "./server.js";

/** Only there to end a test that would hang. */
const PATIENCE_MS = Number(process.env.PATIENCE_MS ?? 120_000);

let browser;
before(async () => (browser = await launchChromium()));
after(() => browser?.close());

/** The test fails if the page throws, breaks its security policy, or asks another host for anything. */
export async function visit(test, { flags, variables, withKey, ...contextOptions } = {}) {
  const server = await startServer(flags, variables);
  const context = await browser.newContext({ viewport: { width: 1280, height: 900 }, ...contextOptions });
  const faults = [];
  test.after(async () => {
    // A request that is still being intercepted would fail after its test has ended.
    await Promise.all(context.pages().map((open) => open.unrouteAll({ behavior: "ignoreErrors" })));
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
  const key = withKey && server.keys("create", "first");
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

  /** Chooses a purpose, a task within it, or what to listen to. */
  pick(name) {
    return this.page.getByRole("radiogroup").getByText(name, { exact: true }).last().click();
  }

  /** Shows the form of a task, by its name in the API. */
  async task(name) {
    const places = {
      restore: ["Repair"],
      mix: ["Episode", "Mix"],
      debleed: ["Episode", "Remove bleed"],
      separate: ["Separate", "Separate"],
      learn: ["Separate", "Learn"],
    };
    const [purpose, neighbour] = places[name] ?? ["Research"];
    await this.page.getByRole("radiogroup", { name: "Purpose" }).getByText(purpose).click();
    const form = this.page.locator(`form[data-task="${name}"]`);
    if (neighbour && !(await form.count())) await this.pick(neighbour);
    if (!places[name])
      await this.page.getByRole("combobox", { name: "Task", exact: true }).selectOption(name);
    await form.waitFor();
  }

  /** One kind of damage in the form of Repair. */
  finding(name) {
    return this.page.getByRole("group", { name, exact: true });
  }

  /** Names the source on a card, and returns the card. */
  async source(index, name) {
    const card = this.page.locator(".card").nth(index);
    await card.getByLabel("Name of the").fill(name);
    return card;
  }

  /** Gives files to the page's own button for them. */
  async choose(...files) {
    const button = this.page.getByRole("button", { name: /^(Choose a file|Choose files|Open another)$/ });
    const [chooser] = await Promise.all([this.page.waitForEvent("filechooser"), button.click()]);
    await chooser.setFiles(files);
  }

  /** Opens a recording, and in Repair waits for its analysis. */
  async open(file) {
    await this.choose(file);
    await this.page.getByRole("heading", { name: file.name }).waitFor();
    await this.analysed();
  }

  analysed() {
    return this.page
      .locator("body:has(.timeline) form:not(:has(.findings[aria-busy=true]))")
      .first()
      .waitFor();
  }

  drop(target, ...files) {
    const encoded = files.map(({ name, buffer }) => [name, buffer.toString("base64")]);
    return target.evaluate((element, list) => {
      const dataTransfer = new DataTransfer();
      for (const [name, text] of list) {
        dataTransfer.items.add(
          new File([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))], name),
        );
      }
      element.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
    }, encoded);
  }

  /** Adds a span to the list within `scope` by typing. */
  async typeSpan(scope, start, end) {
    await scope.getByRole("button", { name: "Type times" }).click();
    await scope.getByLabel("Start").last().fill(start);
    await scope.getByLabel("End").last().fill(end);
  }

  /** The id in the address. */
  get address() {
    return new URL(this.page.url()).hash.slice(1).split("?")[0];
  }

  async jobs(task) {
    return (await this.server.get(`/v1/jobs?task=${task}`)).jobs;
  }

  /** The request that the page would send, from its curl command. */
  async config() {
    const command = await this.page.getByLabel("curl command").textContent();
    return JSON.parse(command.match(/'config=(.*)'/)?.[1] ?? "{}");
  }

  /** Saves a picture of the page if $SCREENSHOTS names a folder. */
  async snap(name) {
    if (!process.env.SCREENSHOTS) return;
    if (await this.page.locator(".timeline").count()) await this.drawn();
    for (const colorScheme of ["dark", "light"]) {
      await this.page.emulateMedia({ colorScheme });
      await this.page.screenshot({
        path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`,
        fullPage: true,
      });
    }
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

  /** Starts a job, by default with the form's main button, and returns it once the page shows its result. */
  async run(start = () => this.page.locator(".run").click()) {
    const shown = await this.page
      .locator("[data-job]")
      .evaluateAll((all) => all.map((own) => own.dataset.job));
    await start();
    const others = shown.map((id) => `:not([data-job="${id}"])`).join("");
    const ending = this.page.locator(`.outcome[data-job]${others}, .error:visible`).first();
    const id = await ending.getAttribute("data-job");
    assert.ok(id, await ending.innerText());
    return this.server.get(`/v1/jobs/${id}`);
  }

  /** What the page says of the result, or of the trial if there is one. */
  headline() {
    return this.page.locator(".outcome > .row > p[role=status]").last().innerText();
  }

  /** Loads a job in a page that knows nothing of it yet. */
  async reopen({ id }) {
    await this.page.goto("about:blank");
    await this.page.goto(`${this.server.url}/#${id}`);
    await this.page.locator(`[data-job="${id}"]`).waitFor();
  }

  unfold() {
    return this.page
      .locator("#task details")
      .evaluateAll((folds) => folds.forEach((fold) => (fold.open = true)));
  }

  /**
   * Gives the page what `change` makes of the text and address of the server's answers, until the function that this
   * returns is called.
   */
  async alterAnswers(addresses, change) {
    const alter = async (route) => {
      const response = await route.fetch();
      await route.fulfill({ response, body: change(await response.text(), route.request().url()) });
    };
    // The page may give up a request, or be closed, while its answer is being fetched.
    const handler = (route) => alter(route).catch(() => route.abort().catch(() => {}));
    await this.page.route(addresses, handler);
    return () => this.page.unroute(addresses, handler);
  }

  /** The same for each job in an answer. */
  alterJobs(change) {
    const isAboutJobs = ({ pathname }) => /^\/v1\/jobs(\/job_\w+(\/events)?)?$/.test(pathname);
    return this.alterAnswers(isAboutJobs, (text, address) => {
      if (address.endsWith("/events")) {
        const last = JSON.parse([...text.matchAll(/^data:(.*)/gm)].at(-1)[1]);
        return `data: ${JSON.stringify(change(last))}\n\n`;
      }
      const json = JSON.parse(text);
      return JSON.stringify(json.jobs ? { ...json, jobs: json.jobs.map(change) } : change(json));
    });
  }

  /** The menus whose chosen text does not fit them. */
  cutMenus() {
    return this.page.locator("select:visible").evaluateAll((menus) =>
      menus.flatMap((menu) => {
        const { text } = menu.selectedOptions[0];
        const fitted = menu.cloneNode(false);
        fitted.append(new Option(text));
        Object.assign(fitted.style, { position: "absolute", width: "auto", maxWidth: "none" });
        menu.after(fitted);
        const isCut = fitted.offsetWidth > menu.offsetWidth + 1;
        fitted.remove();
        return isCut ? text : [];
      }),
    );
  }

  async download(name) {
    const [download] = await Promise.all([this.page.waitForEvent("download"), this.button(name).click()]);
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
