import assert from "node:assert/strict";
import { test } from "node:test";
import { add, note, readWav, snr, synthesise, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

const low = synthesise(3, (time) => (time < 2 ? note(147, time) / 2 : 0));
const high = synthesise(3, (time) => (time > 1 ? note(811, time) / 2 : 0));
const mixture = add(low, high);
const duet = wavFile("duet.wav", mixture);
const solo = wavFile("solo.wav", high);

async function openDuet(t) {
  const user = await visit(t);
  await user.task("separate");
  await user.open(duet);
  return user;
}

test("sources are given by marks and an example, and played with solo and mute", async (t) => {
  const user = await openDuet(t);
  await user.unfold();
  const bass = await user.source(0, "bass & 'co'");
  await bass.getByRole("button", { name: "Mark where it sounds" }).click();
  await user.drag(0.001, 0.68);
  const flute = await user.source(1, "v1.2");
  await flute.getByLabel("Example", { exact: true }).setInputFiles(solo);
  await flute.getByRole("button", { name: "Mark where it sounds" }).click();
  await user.drag(0.999, 0.32);

  const job = await user.run();
  assert.deepEqual(Object.keys(job.inputs), ["audio", "example.v1.2"]);
  assert.deepEqual(Object.keys(job.config.activity), ["bass & 'co'", "v1.2"]);
  assert.deepEqual(
    (await user.page.locator(".lane .name").allInnerTexts()).filter((name) => name !== "rest"),
    ["bass & 'co'", "v1.2"],
  );
  assert.equal(await user.page.getByText("have changed since").count(), 0);
  await user.snap("separated");
  const separated = readWav((await user.download("Download v1.2")).bytes);
  assert.ok(snr(high, separated) > 10);
  assert.equal((await user.download("Download all")).bytes.toString("latin1", 0, 2), "PK");

  const hear = (...buttons) =>
    user.listen(mixture.length, async () => {
      for (const name of buttons) await user.button(name).click();
    });
  assert.ok(snr(mixture, await hear()) > 60);
  assert.ok(snr(separated, await hear("Solo v1.2")) > 80);
  assert.ok(snr(add(mixture, separated, -1), await hear("Mute v1.2")) > 60);
});

test("a drag marks only while marking is on, which Escape, Done and a run end", async (t) => {
  const user = await openDuet(t);
  const { page } = user;
  const marksAfterDrag = async () => {
    await user.drag(0.1, 0.4);
    await page.keyboard.press("Escape");
    return page.locator(".spans li").count();
  };
  await user.unfold();
  const marker = user.button("Mark where it sounds").first();
  assert.equal(await marksAfterDrag(), 0);
  await marker.click();
  assert.equal(await marksAfterDrag(), 1);
  assert.equal(await marksAfterDrag(), 1);
  await marker.click();
  await user.button("Done").click();
  assert.equal(await marksAfterDrag(), 1);

  await user.drag(0.5, 0.9);
  await user.button("Use the selection").last().click();
  assert.equal(Number(await page.getByLabel("End").last().inputValue()).toFixed(1), "2.7");

  await user.task("inpaint");
  await user.button("Mark a gap").click();
  await user.drag(0.5, 0.505);
  await user.run();
  assert.equal(await marksAfterDrag(), 1);
});

test("marks, names, files and settings come back on a reload, on Back, and from the job alone", async (t) => {
  const user = await openDuet(t);
  const { page } = user;
  await user.typeSpan(await user.source(0, "bass"), "0", "2");
  await (await user.source(1, "flute")).getByLabel("Example", { exact: true }).setInputFiles(solo);
  await page.getByLabel("Quality").selectOption("fast");
  const job = await user.run();
  const check = async (quality) => {
    await page.locator(".outcome").getByText("Separated").waitFor();
    await page.locator(".card").getByText("solo.wav").waitFor();
    const values = await page
      .locator(".card > .row input, .spans input")
      .evaluateAll((inputs) => inputs.map((input) => input.value));
    assert.deepEqual(values.sort(), ["0", "2", "bass", "flute"]);
    assert.equal(await page.getByLabel("Quality").inputValue(), quality);
    await user.drawn();
    assert.ok((await user.pixels(".overlay", "--source-0")) > 500);
  };
  await page.getByLabel("Quality").selectOption("best");
  const other = await user.server.run("restore", { audio: wavFile("other.wav", low) });
  await page.reload();
  await check("best");

  await page.locator(`a[href="#${other.id}"]`).click();
  await page.getByRole("heading", { name: "other.wav" }).waitFor();
  await page.goBack();
  await check("best");

  await page.goto("about:blank");
  await page.goto(`${user.server.url}/#${job.id}`);
  await check("fast");
});

test("a source without a file, or whose upload failed, stops the run with a message on its card", async (t) => {
  const user = await openDuet(t);
  const { page } = user;
  await (await user.source(0, "flute")).getByLabel("Example", { exact: true }).setInputFiles(solo);
  const bass = await user.source(1, "bass");
  await page.locator(".run").click();
  await bass.getByText("Give “bass” a solo, an example or a model, or remove it.").waitFor();

  await user.typeSpan(bass, "0", "2");
  await user.drop(bass, { name: "notes.wav", buffer: Buffer.from("these are notes about a recording") });
  await bass.getByRole("alert").waitFor();
  await page.locator(".run").click();
  await page.locator(".run:not([aria-disabled])").waitFor();
  await user.snap("card-mistake");
  assert.equal(await bass.getByRole("alert").count(), 1);
  assert.deepEqual(await user.jobs("separate"), []);
  await bass.getByRole("button", { name: "Remove the example" }).click();
  await user.run();
});

test("a file that is dropped on a card becomes its example", async (t) => {
  const user = await openDuet(t);
  const mixtureId = user.address;
  await user.drop((await user.source(0, "flute")).getByLabel("Name of the"), solo);
  const { inputs } = await user.run();
  assert.equal(inputs.audio, mixtureId);
  assert.equal((await user.server.get(`/v1/files/${inputs["example.flute"]}`)).name, "solo.wav");
});

test("Learn uses only what was chosen, and its model and job are found after 30 more jobs", async (t) => {
  const user = await openDuet(t);
  const { page, server } = user;
  await user.task("learn");
  assert.ok(await page.getByLabel("Use the open recording").isChecked());
  await page.getByLabel("Example", { exact: true }).setInputFiles(solo);
  const learnt = await user.run();
  assert.deepEqual(Object.keys(learnt.inputs), ["example.solo"]);
  assert.ok(!(await page.getByLabel("Use the open recording").isChecked()));
  await user.snap("learnt");

  await server.run("learn", { "example.solo": wavFile("solo.wav", low.slice(0, 16_000)) });
  const { inputs } = await server.run("dehum", { audio: wavFile("short.wav", low.slice(0, 800)) });
  await Promise.all(Array.from({ length: 29 }, () => server.run("dehum", inputs)));
  await page.reload();
  const link = page.locator(`a[href="#${learnt.id}"]`);
  await user.button("Show more").click();
  await link.waitFor();
  await page.getByLabel("Jobs to list").selectOption("learn");
  await page.waitForFunction(() => document.querySelectorAll(".recent li").length === 2);

  await user.task("separate");
  const earlier = (await user.source(0, "flute")).getByLabel("An earlier model");
  await earlier.waitFor();
  assert.equal(new Set(await earlier.locator("option").allInnerTexts()).size, 3);
  await earlier.selectOption({ index: 2 });
  assert.equal((await user.run()).inputs["model.flute"], learnt.outputs.model.id);
});

test("a decomposition shows its plots, and its lanes have their colours", async (t) => {
  const user = await openDuet(t);
  const { page } = user;
  await user.task("decompose");
  const job = await user.run();
  assert.equal(
    await page.locator(".lane").count(),
    Object.values(job.outputs).filter((file) => file.samples).length,
  );
  const plot = page.getByAltText("Plot: Activations");
  await plot.evaluate((image) => image.decode());
  await user.snap("decomposed");
  const rows = await plot.evaluate((image) => {
    const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    context.drawImage(image, 0, 0);
    const pixels = new Uint32Array(
      context.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data.buffer,
    );
    return [...document.querySelectorAll(".lane")].slice(0, 6).map((lane) => {
      const colour = getComputedStyle(lane).getPropertyValue("--colour").trim();
      return pixels.indexOf(parseInt(`ff${colour.slice(1).match(/../g).reverse().join("")}`, 16));
    });
  });
  assert.ok(rows.length > 1 && rows.every((first, index) => first > (rows[index - 1] ?? 0)), `${rows}`);
  assert.match((await user.download("Download factors")).name, /\.npz$/);
});

test("sources are encoded without a recording, and the stream is offered to decode", async (t) => {
  const user = await visit(t);
  await user.task("encode");
  for (const [index, [name, samples]] of Object.entries({ low, high }).entries()) {
    const card = await user.source(index, name);
    await card.getByLabel("Source", { exact: true }).setInputFiles(wavFile(`${name}.wav`, samples));
  }
  await user.run();
  await user.task("decode");
  await user.open(duet);
  await user.page.getByLabel("An earlier stream").selectOption({ index: 1 });
  await user.run();
  assert.ok(snr(low, readWav((await user.download("Download low")).bytes)) > 10);
});

test("a song is split with one press, and a solo is the first way to teach a source", async (t) => {
  const user = await openDuet(t);
  const bass = await user.source(0, "bass");
  const song = await user.run(() => user.button("Voice and accompaniment").click());
  assert.deepEqual([song.config.split, song.report.sources], ["voice", ["voice", "accompaniment"]]);
  await user.button("Solo voice").waitFor();
  await user.snap("song");

  await user.button("Name the sources instead").click();
  assert.equal(await bass.locator(".marker").first().innerText(), "Mark a solo");
  await bass.getByRole("button", { name: "Mark a solo" }).click();
  await user.drag(0.01, 0.3);
  await user.typeSpan(await user.source(1, "flute"), "2.1", "3");
  const { config } = await user.run();
  assert.deepEqual([config.split, Object.keys(config.solos), config.activity], [null, ["bass", "flute"], {}]);
  await user.snap("solos");
  assert.ok(snr(high, readWav((await user.download("Download flute")).bytes)) > 10);
});
