import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { add, chord, clip, note, readWav, snr, synthesise, wavFile } from "./support/audio.js";
import { launchFirefox } from "./support/browser.js";
import { startServer } from "./support/server.js";

const PATIENCE_MS = 120_000;

let firefox;
before(async () => (firefox = await launchFirefox()));
after(() => firefox?.close());

async function visit(t) {
  const server = await startServer();
  const page = await firefox.browser.newPage();
  const faults = [];
  t.after(async () => {
    await page.close();
    await server.stop();
    assert.deepEqual(faults, []);
  });
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.message));
  await page.goto(server.url);
  await page.waitForSelector(".run");
  const press = (text) =>
    page
      .locator(
        `::-p-xpath(//*[self::button or self::label][normalize-space()="${text}" or @aria-label="${text}"])`,
      )
      .click();
  return {
    page,
    server,
    press,
    see: (text) => page.waitForFunction((wanted) => document.body.innerText.includes(wanted), {}, text),
    async give(selector, ...files) {
      for (const { name, buffer } of files) writeFileSync(join(server.folder, name), buffer);
      await (await page.$(selector)).uploadFile(...files.map(({ name }) => join(server.folder, name)));
    },
    async download(label, name) {
      const path = join(firefox.folder, name);
      await press(label);
      while (!existsSync(path) || !statSync(path).size || existsSync(`${path}.part`))
        await setTimeout(100, 0, { signal: t.signal });
      return readFileSync(path);
    },
    /** Plays in a loop until sound has reached the loudspeaker and the playhead has moved, and pauses. */
    async play() {
      await page.evaluate(() => {
        const { connect } = GainNode.prototype;
        GainNode.prototype.connect = function (destination) {
          connect.call(this, (window.meter ??= new AnalyserNode(this.context)));
          return connect.call(this, destination);
        };
      });
      for (const key of ["l", " "]) await page.keyboard.press(key);
      await page.waitForFunction(() => {
        const samples = new Float32Array(512);
        window.meter?.getFloatTimeDomainData(samples);
        return Math.max(...samples) > 0.05 && document.querySelector(".time").textContent > "0:00.300";
      });
      await page.keyboard.press(" ");
      await page.waitForSelector('[aria-label="Play"]');
    },
  };
}

const options = { timeout: 3 * PATIENCE_MS };

test("in Firefox, a recording is repaired, played, reloaded and downloaded", options, async (t) => {
  const { page, give, see, play, download } = await visit(t);
  const clean = chord(2);
  await give("#file", wavFile("take.wav", clip(clean, 0.4)));
  await page.waitForSelector(".finding button.chip");
  await page.locator(".run").click();
  await see("Match loudness");
  await play();
  await page.reload();
  await see("Repaired");
  await page.waitForSelector('.timeline[aria-busy="false"]');
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/firefox.png` });
  assert.ok(
    snr(clean, readWav(await download("Download", "take.restored.wav"))) > snr(clean, clip(clean, 0.4)) + 6,
  );
});

test("in Firefox, sources are marked by dragging, separated, played and downloaded", options, async (t) => {
  const { page, give, see, press, play, download } = await visit(t);
  const low = synthesise(3, (time) => (time < 2 ? note(147, time) / 2 : 0));
  const high = synthesise(3, (time) => (time > 1 ? note(811, time) / 2 : 0));
  await press("Separate");
  await give("#file", wavFile("duet.wav", add(low, high)));
  await page.waitForSelector(".stage");
  await page.$$eval(".card details", (folds) => folds.forEach((fold) => (fold.open = true)));
  await press("Mark where it sounds");
  const { x, y, width, height } = await (await page.$(".stage")).boundingBox();
  await page.mouse.move(x + 2, y + height / 2);
  await page.mouse.down();
  await page.mouse.move(x + 0.68 * width, y + height / 2, { steps: 3 });
  await page.mouse.up();
  await page.waitForSelector(".spans li");
  await give('[id="/sources/2/example"]', wavFile("flute.wav", high));
  await see("flute.wav");
  await page.locator(".run").click();
  await see("Separated");
  await play();
  assert.ok(snr(high, readWav(await download("Download flute", "duet.source.flute.wav"))) > 10);
  assert.equal((await download("Download all", "separate.zip")).toString("latin1", 0, 2), "PK");
});
