import assert from "node:assert/strict";
import { test } from "node:test";
import { note, readWav, snr, synthesise, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

const low = synthesise(3, (time) => (time < 2 ? note(147, time) / 2 : 0));
const high = synthesise(3, (time) => (time > 1 ? note(811, time) / 2 : 0));
const mixture = low.map((sample, index) => sample + high[index]);

/** Names the source on a card, and returns the card. */
async function source(user, index, name) {
  const card = user.page.locator(".card").nth(index);
  await card.getByLabel("Name of the").fill(name);
  return card;
}

test("sources are given by marks and an example, and played with solo and mute", async (t) => {
  const user = await visit(t);
  await user.open(wavFile("duet.wav", mixture));
  await user.pick("Separate");
  await source(user, 0, "bass & 'co'");
  await user.drag(0.001, 0.68);
  const flute = await source(user, 1, "flute");
  await flute.getByLabel("Example", { exact: true }).setInputFiles(wavFile("solo.wav", high));
  await flute.getByLabel("Mark where it sounds").check();
  await user.drag(0.999, 0.32);

  const job = await user.run("Run separate");
  assert.deepEqual(Object.keys(job.inputs), ["audio", "example.flute"]);
  assert.deepEqual(Object.keys(job.config.activity), ["bass & 'co'", "flute"]);
  const separated = readWav((await user.download("Download flute")).bytes);
  assert.ok(snr(high, separated) > 10);
  assert.equal((await user.download("Download all")).bytes.toString("latin1", 0, 2), "PK");

  const hear = (...buttons) =>
    user.listen(mixture.length, async () => {
      for (const name of buttons) await user.button(name).click();
    });
  assert.ok(snr(mixture, await hear()) > 60);
  assert.ok(snr(separated, await hear("Solo flute")) > 80);
  const others = mixture.map((sample, index) => sample - separated[index]);
  assert.ok(snr(others, await hear("Mute flute")) > 60);
});

test("a decomposition shows its components and its plots", async (t) => {
  const user = await visit(t);
  await user.open(wavFile("duet.wav", mixture));
  await user.pick("Decompose");
  const job = await user.run("Run decompose");
  const outputs = Object.values(job.outputs);
  assert.equal(await user.page.locator(".lane").count(), outputs.filter((file) => file.samples).length);
  await user.page.waitForFunction(() => document.querySelector("figure img")?.naturalWidth > 100);
  assert.match((await user.download("Download factors")).name, /\.npz$/);
});

test("sources are encoded without a recording, and the stream is offered to decode", async (t) => {
  const user = await visit(t);
  await user.pick("Encode");
  for (const [index, [name, samples]] of Object.entries({ low, high }).entries()) {
    const card = await source(user, index, name);
    await card.getByLabel("Source", { exact: true }).setInputFiles(wavFile(`${name}.wav`, samples));
  }
  await user.run("Run encode");
  await user.open(wavFile("duet.wav", mixture));
  await user.pick("Decode");
  await user.page.getByLabel("An earlier stream").selectOption({ index: 1 });
  await user.run("Run decode");
  assert.ok(snr(low, readWav((await user.download("Download low")).bytes)) > 10);
});
