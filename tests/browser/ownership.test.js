// Files, names, settings and results each belong to a recording, a source or a job, and to nothing else.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  RATE,
  add,
  chord,
  clip,
  hiss,
  melody,
  note,
  readWav,
  snr,
  synthesise,
  textFile,
  wavFile,
} from "./support/audio.js";
import { visit } from "./support/visit.js";

const take = wavFile("take.wav", clip(chord(0.6), 0.4));
const low = synthesise(3, (time) => (time < 2 ? note(147, time) / 2 : 0));
const high = synthesise(3, (time) => (time > 1 ? note(811, time) / 2 : 0));

test("a recording's files, settings and download stay with it", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.open(take);
  await user.finding("Noise").getByRole("switch").check();
  await user.unfold();
  await page
    .getByLabel("Labels to protect", { exact: true })
    .setInputFiles(textFile("keep.txt", "0.1\t0.2\tkeep\n"));
  await page
    .getByLabel("File of the noise", { exact: true })
    .setInputFiles(wavFile("hiss.wav", hiss(1, 0.001)));
  assert.deepEqual(Object.keys((await user.run()).inputs).sort(), ["audio", "noise", "protect"]);

  // Its download is held up until the next recording has a result of its own.
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route("**/v1/jobs", async (route) => {
    if (route.request().postDataJSON().task === "export") await released;
    await route.continue();
  });
  await page.getByLabel("Download format").selectOption("flac");
  await user.button("Download").click();
  await page.getByText("Preparing the download").waitFor();

  await user.open(wavFile("next.wav", melody(1)));
  const next = await user.run();
  assert.deepEqual([Object.keys(next.inputs), next.config.include], [["audio"], []]);
  assert.equal(await page.getByText("Preparing the download").count(), 0);
  assert.equal((await user.download("Download")).name, "next.restored.wav");
  const late = page.waitForEvent("download");
  release();
  assert.equal((await late).suggestedFilename(), "take.restored.flac");

  await page.goBack();
  await page.goBack();
  await page.getByText("keep.txt").waitFor({ state: "attached" });
});

test("a reopened job has only what was chosen for it", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const short = wavFile("short.wav", low.slice(0, RATE / 2));
  const rerun = async (job, label, value) => {
    await user.reopen(job);
    await user.unfold();
    await page.getByLabel(label, { exact: true }).selectOption(value);
    return (await user.run()).config;
  };
  await user.task("learn");
  await user.open(short);
  await page.getByLabel("Quality").selectOption("fast");
  await user.unfold();
  await page.getByLabel("Components").fill("3");
  const own = await user.run();
  const { config: best } = await server.run("learn", own.inputs, {
    quality: "best",
    params: { components: 3 },
  });
  assert.notEqual(best.params.iterations, own.config.params.iterations);
  assert.deepEqual(await rerun(own, "Quality", "best"), best);

  // The recording of a reopened job is not learnt with an example that is chosen for the next one.
  await user.open(wavFile("mixture.wav", add(low, high)));
  await page.getByLabel("Example", { exact: true }).setInputFiles(short);
  assert.deepEqual(Object.keys((await user.run()).inputs), ["example.short"]);
  await page.getByRole("heading", { name: "short.wav" }).waitFor();
  assert.equal(await page.locator(".timeline").count(), 0);

  const scripted = await server.run("decompose", own.inputs);
  const { config: named } = await server.run("decompose", own.inputs, { method: "ntf" });
  assert.deepEqual(await rerun(scripted, "Method", "ntf"), named);
});

test("a model and a stream are offered when their jobs end, though the user has left them", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const files = [low, high].map((samples, index) =>
    wavFile(`part ${index}.wav`, samples.slice(RATE, 1.5 * RATE)),
  );
  for (const [maker, taker, label] of [
    ["learn", "separate", "An earlier model"],
    ["encode", "decode", "An earlier stream"],
  ]) {
    const letEnd = await user.alterJobs((job) =>
      job.task === maker ? { ...job, status: "running", outputs: {} } : job,
    );
    await user.task(maker);
    await user.choose(...files);
    await page.locator(".run").click();
    await page.locator("#job progress").waitFor();
    const listed = page.waitForResponse((response) => response.url().endsWith(`task=${maker}`));
    await user.task(taker);
    await listed;
    assert.equal(await page.getByLabel(label).count(), 0);
    await letEnd();
    await page.getByLabel(label).first().waitFor();
  }
});

test("tracks fill the cards, are named after their files, and come back at their own rates", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const names = () =>
    page.getByLabel("Name of the").evaluateAll((inputs) => inputs.map(({ value }) => value));
  const long = (who) => `2026-03-01 The long show, episode 41 ${who} (raw).wav`;
  const ann = add(low, high, 0.2);
  const bob = add(high, low, 0.2);
  const slowBob = wavFile(
    "Bob.wav",
    bob.filter((_, index) => index % 2 === 0),
    { rate: RATE / 2 },
  );
  await user.task("declip");
  await user.open(take);
  await user.task("debleed");
  await user.snap("tracks-welcome");
  await user.choose(wavFile(long("Ann"), ann), wavFile(long("Carl"), bob));
  assert.deepEqual(await names(), ["Ann", "Carl"]);
  await user.source(0, "Host");
  await user.drop(page.locator(".card").first(), wavFile("Ann.wav", ann));
  await user.drop(page.locator(".card").last(), slowBob);
  assert.deepEqual(await names(), ["Host", "Bob"]);

  const job = await user.run();
  await page.getByRole("heading", { name: /^(Ann.wav and Bob.wav|Bob.wav and Ann.wav)$/ }).waitFor();
  await user.button("Solo Host").waitFor();
  assert.deepEqual(await page.locator(".lane .name").allInnerTexts(), ["Bob", "Host"]);
  await user.snap("talkers");
  const cleaned = readWav((await user.download("Download Host")).bytes);
  assert.ok(snr(low, cleaned) > snr(low, ann) + 3);
  const hear = (choice, name) =>
    user.listen(low.length, async () => {
      await user.pick(choice);
      await user.button(`Solo ${name}`).click();
    });
  assert.ok(snr(cleaned, await hear("After", "Host")) > 80);
  // The browser brings the slower track to the rate of the other, and not very exactly.
  assert.ok(snr(bob, await hear("Before", "Bob")) > 10);

  await user.reopen(job);
  await user.drop(page.locator(".card", { hasText: "Bob.wav" }), wavFile("Dora.wav", bob));
  assert.deepEqual((await names()).sort(), ["Dora", "Host"]);
});

test("addresses of release 0.2.0 open whole", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const { id, inputs } = await server.run("restore", { audio: take });
  const blank = { values: {}, spans: {}, files: {}, sources: [] };
  const go = (draft) => page.goto(`${server.url}/#?${encodeURIComponent(JSON.stringify(draft))}`);
  const source = { key: 1, name: "bass", files: {}, spans: [{ start: "0.1", end: "0.2" }], values: {} };
  await go({
    recording: inputs.audio,
    task: "separate",
    forms: { separate: { ...blank, sources: [source] } },
  });
  await page.getByRole("heading", { name: "take.wav" }).waitFor();
  assert.deepEqual((await user.config()).activity, { bass: [{ start: 0.1, end: 0.2 }] });

  await go({
    batch: [{ file: inputs.audio, job: id, ran: "" }],
    forms: { restore: { ...blank, values: { quality: "best" } } },
    download: { format: "flac", loudness: "" },
  });
  await user.button("take.wav").waitFor();
  assert.equal(await page.getByLabel("Download format").inputValue(), "flac");
  assert.equal(await page.getByLabel("Quality").inputValue(), "best");
});

test("jobs of release 0.2.0 open, though they have no verdict and no channels", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const { id, inputs } = await server.run("restore", { audio: take }, { markers: "csv" });
  const analysis = await server.run("analyze", inputs, { markers: "csv" });
  await user.alterJobs((job) => {
    if (![id, analysis.id].includes(job.id)) return job;
    for (const name of ["verdict", "reasons", "remaining"]) delete job.report[name];
    delete job.config.output?.channels;
    return job;
  });
  const draft = { batch: [{ file: inputs.audio, job: id, ran: "" }] };
  await page.goto(`${server.url}/#?${encodeURIComponent(JSON.stringify(draft))}`);
  await page.getByText("Repaired clipping").waitFor();
  assert.doesNotMatch(await page.locator(".batch").textContent(), /undefined/);
  await user.button("take.wav").click();
  await page.getByText("It has clipping").waitFor();
});
