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
  wavFile,
  withGaps,
} from "./support/audio.js";
import { visit } from "./support/visit.js";

test("a clipped file is marked, repaired, compared and downloaded", async (t) => {
  const user = await visit(t);
  const clean = chord(2.5).map((sample) => 2.5 * sample);
  const clipped = clip(clean, 1);
  await user.open(wavFile("take.wav", clipped));
  assert.match(await user.finding("Clipping").innerText(), /Clipping\s+\d+ place/);
  await user.drawn();
  assert.ok((await user.pixels(".waveform", "--clipping")) > 1000);
  assert.equal(await user.pixels(".waveform", "--accent"), 0);

  const job = await user.run();
  await user.page.getByLabel("Match loudness").waitFor();
  await user.drawn();
  assert.ok((await user.pixels(".waveform", "--accent")) > 1000, "the restored peaks stand out");
  const { name, bytes } = await user.download("Download");
  const restored = readWav(bytes);
  assert.equal(name, "take.restored.wav");
  assert.ok(snr(clean, restored) > snr(clean, clipped) + 6);

  // What is heard crosses the join of two chunks, and must be these files exactly, but for a gain.
  const gainOf = async (choice, expected) => {
    const heard = await user.listen(clean.length, () => user.pick(choice));
    const energy = (samples) => samples.reduce((sum, sample) => sum + sample ** 2, 0);
    const gain = Math.sqrt(energy(heard) / energy(expected));
    assert.ok(
      snr(
        heard,
        expected.map((sample) => gain * sample),
      ) > 80,
      choice,
    );
    assert.ok(
      heard.every((sample) => Math.abs(sample) <= 1.0001),
      `${choice} does not clip`,
    );
    return 20 * Math.log10(gain);
  };
  const lufs = async (id) => (await user.server.get(`/v1/files/${id}/loudness`)).integrated_lufs;
  const before = await lufs(job.inputs.audio);
  const after = await lufs(job.outputs.restored.id);
  assert.ok(after > before + 0.3, "there is something to match");
  const beforeGain = await gainOf("Before", clipped);
  const afterGain = await gainOf("After", restored);
  assert.ok(Math.abs(before + beforeGain - (after + afterGain)) < 0.01);
  await gainOf(
    "Difference",
    restored.map((sample, index) => sample - clipped[index]),
  );
});

test("the example plays, and keeps its position through a switch and a zoom to single samples", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.snap("welcome");
  await user.button("Try an example").click();
  await user.analysed();
  await user.snap("opened");
  await user.run();
  await page.getByLabel("Match loudness").waitFor();
  const timeline = page.getByRole("slider", { name: "Timeline" });
  await user.snap("repaired");
  await user.button("Loop").click();
  await timeline.press("Space");
  await page.waitForFunction(() => document.querySelector(".time").textContent > "0:00.300");
  await timeline.press("Space");
  const position = await timeline.getAttribute("aria-valuenow");
  assert.ok(position > 0);
  await timeline.press("b");
  assert.ok(await page.getByRole("radio", { name: "Before" }).isChecked());
  assert.equal(await timeline.getAttribute("aria-valuenow"), position);

  await timeline.press("a");
  for (let step = 0; step < 14; step++) await timeline.press("+");
  await user.drawn();
  await timeline.press("Shift+ArrowRight");
  assert.match(await page.locator(".selected").innerText(), / 1 sample$/);
  assert.ok((await user.pixels(".waveform", "--accent")) > 16 * 8, "each sample has a dot");
});

const GAPS = [
  [0.5, 0.51],
  [1, 1.01],
  [1.5, 1.51],
];
/** Unlike those, these could not be the rests of a rhythm. */
const UNEVEN_GAPS = [
  [0.5, 0.51],
  [0.93, 0.942],
  [1.61, 1.617],
];
const part = (samples, start, end) => samples.slice(Math.round(start * RATE), Math.round(end * RATE));

test("the marks, the settings and the format on the screen are what Repair runs", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const clean = chord(1);
  // A dip is not found as a dropout, so only the mark can have it filled.
  const damaged = clean.map((sample, index) =>
    [0.31, 0.98].some((time) => Math.abs(index / RATE - time) < 0.005) ? sample / 3 : sample,
  );
  await user.open(wavFile("dip.wav", damaged));
  await user.button("Mark a gap").click();
  await user.drag(0.3, 0.32);
  for (const key of ["End", "ArrowLeft", "Shift+ArrowLeft", "Shift+ArrowLeft", "Enter"])
    await page.keyboard.press(key);
  await user.drawn();
  assert.ok((await user.pixels(".overlay", "--dropouts")) > 500);
  await page.getByLabel("Sensitivity").fill("0,2");
  await user.finding("Clipping").getByRole("switch").uncheck();
  await page.getByText("More options").click();
  await page.getByText("Output", { exact: true }).click();
  await page.getByLabel("Format", { exact: true }).selectOption("flac");
  assert.match(await page.getByText("More options").innerText(), /1 set/);
  await user.snap("marking");

  const { config, outputs } = await user.run();
  const [dragged, keyed] = config.gaps;
  assert.ok(Math.abs(dragged.start - 0.3) < 0.002 && Math.abs(dragged.end - 0.32) < 0.002);
  assert.deepEqual(keyed, { start: 0.97, end: 0.99 });
  assert.deepEqual([config.sensitivity, config.skip, config.output.format], [0.2, ["declip"], "flac"]);
  assert.match(await user.headline(), /^Repaired 2 gaps/);
  const restored = readWav(await user.server.bytes({ url: `/v1/files/${outputs.restored.id}/excerpt` }));
  assert.ok(snr(clean, restored) > snr(clean, damaged) + 10);

  assert.equal(await page.getByText("have changed since").count(), 0);
  await user.button("Remove the span").first().click();
  await page.getByText("have changed since this result").waitFor();
});

test("the verdict comes first, and a run that changes nothing or only the output says so", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const verdict = async (file) => {
    await user.open(file);
    return (await page.locator(".assessment").innerText()).replace("\n", ": ");
  };
  const whole = wavFile("cut.wav", melody(2));
  const cut = { ...whole, buffer: whole.buffer.subarray(0, whole.buffer.length / 2) };
  assert.match(await verdict(cut), /^Damaged: It is cut or broken/);
  assert.equal(
    await verdict(wavFile("zeros.wav", new Float32Array(RATE))),
    "Empty: This recording is silent.",
  );

  assert.match(await verdict(wavFile("clipped.wav", clip(chord(1), 0.4))), /^Damaged: It has clipping/);
  await user.finding("Clipping").getByRole("switch").uncheck();
  await user.run();
  assert.match(await user.headline(), /^Nothing was repaired/);
  assert.match(
    await user.finding("What remains").innerText(),
    /clipping in \d+ place[^]*clipping is switched off/,
  );
  await user.snap("remains");

  const oneSided = wavFile("left.wav", melody(2), { gains: [1, 0] });
  assert.equal(await verdict(oneSided), "Worth a listen: It has a silent channel.");
  await user.finding("Channels").getByRole("switch").check();
  await user.run();
  assert.equal(await user.headline(), "Nothing was repaired. It was made stereo.");
  assert.equal(await user.finding("What remains").innerText(), "No damage is found in the result.");
  await user.snap("channels");

  const quiet = melody(2).map((sample) => sample / 10);
  assert.equal(await verdict(wavFile("clean.wav", quiet)), "Clean: No damage was found.");
  await user.run();
  assert.equal(await user.headline(), "Nothing was repaired. The sound is as it was.");
  await user.unfold();
  await page.getByLabel("Loudness (LUFS)").fill("-20");
  await page.getByLabel("Sample rate (Hz)").fill("32000");
  const { report, outputs } = await user.run();
  assert.equal(
    await user.headline(),
    `Nothing was repaired. It was turned up by ${report.output_gain_db.toFixed(1)} dB and resampled to 32 kHz.`,
  );
  const heard = await user.listen(1.5 * 32_000, () => page.getByLabel("Match loudness").uncheck());
  assert.ok(snr(heard, readWav(await user.server.bytes(outputs.restored))) > 80);
  assert.deepEqual(await page.locator(".switches .segments label").allInnerTexts(), ["Before", "After"]);
});

test("hum and noise are found, left unless switched on, and removed with their settings", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const voice = synthesise(6, (time) =>
    time % 2 > 1 ? (note(233, time) * Math.sin(Math.PI * time) ** 2) / 3 : 0,
  );
  const noisy = add(
    add(voice, hiss(6, 0.02)),
    synthesise(6, (time) => note(50, time)),
    0.05,
  );
  await user.open(wavFile("noisy.wav", noisy));
  assert.match(await user.finding("Hum, tones").innerText(), /at 50\.0 Hz/);
  assert.match(await user.finding("Noise").innerText(), /dB under the sound/);
  await user.run();
  await user
    .finding("What remains")
    .getByText(/hum and noise is switched off/)
    .waitFor();

  for (const kind of ["Hum, tones", "Noise"]) await user.finding(kind).getByRole("switch").check();
  await page.getByText(/^This sounds like/).waitFor();
  await page.getByLabel("Treat as").selectOption("music");
  await page.getByLabel("Frequency").fill("50");
  await page.getByLabel("Reduction").fill("12");
  await user.typeSpan(user.finding("Noise"), "0", "0.9");
  const { config } = await user.run();
  assert.deepEqual(
    [config.content, config.frequency, config.reduction_db, config.noise_spans],
    ["music", 50, 12, [{ start: 0, end: 0.9 }]],
  );
  assert.match(await user.headline(), /^Repaired hum at 50\.0 Hz and noise/);
  assert.equal(await page.getByText("have changed since").count(), 0);
  await user.snap("noise");

  // The noise was marked outside this trial, and still counts.
  await user.drag(0.5, 0.95);
  const trial = await user.run(() => user.button("Try on the selection").click());
  assert.equal((await user.server.get(`/v1/files/${trial.inputs.noise}`)).samples, 0.9 * RATE);

  await user.finding("Noise").getByRole("switch").uncheck();
  assert.deepEqual(await user.config(), { markers: "csv", include: ["dehum"], frequency: 50 });
});

test("three dropouts in stereo are three places, and a repair can be heard and refused", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.open(wavFile("stereo.wav", withGaps(chord(2), ...GAPS), { gains: [1, 1] }));
  await user.finding("Dropouts").getByRole("button", { name: "3 places" }).click();
  assert.match(await page.locator(".selected").innerText(), /^From 0:00\.500/);
  await user.run();
  assert.match(await user.headline(), /^Repaired 3 gaps/);

  await page.getByLabel("Match loudness").waitFor();
  await reviewUntil(user, "0:01.000");
  await page.evaluate(() => {
    const { start } = AudioBufferSourceNode.prototype;
    window.heard = new Set();
    AudioBufferSourceNode.prototype.start = function (when, offset, length) {
      // The sound may outlast the result, and its switches, when the next run starts.
      const choice = document.querySelector(".switches :checked")?.value;
      window.heard.add(`${choice} ${offset.toFixed(1)} ${length}`);
      start.call(this, when, offset, length);
    };
  });
  await user.button("Hear before and after").click();
  await page.waitForFunction(() => window.heard.size === 2);
  assert.deepEqual(await page.evaluate(() => [...window.heard]), ["Before 0.8 0.5", "After 0.8 0.5"]);

  await user.button("Refuse").click();
  await page.getByText("have changed since this result").waitFor();
  await user.snap("refused");
  await user.run();
  assert.match(await user.headline(), /^Repaired 2 gaps/);
  const left = readWav((await user.download("Download")).bytes).filter((_, index) => index % 2 === 0);
  assert.deepEqual(
    GAPS.map((gap) => part(left, gap[0] + 0.001, gap[1] - 0.001).some(Boolean)),
    [true, false, true],
  );
});

/** Steps through the review by keyboard, to the place at a time. */
async function reviewUntil(user, time) {
  for (let step = 0; step < 10; step++) {
    await user.page.keyboard.press("n");
    if ((await user.finding("Repairs").innerText()).includes(` at ${time}`)) return;
  }
  assert.fail(`the review has no place at ${time}`);
}

test("the review starts at the least sure, takes suspected places, and goes on after another run", async (t) => {
  const user = await visit(t);
  const { page } = user;
  // How sure the detectors are changes whenever they are fitted, so the doubts are put into the server's answers.
  const suspected = { places: [{ start: 0.25, end: 0.26, channel: 0, confidence: 0.4 }], advice: "listen" };
  await user.alterJobs((job) => {
    if (job.task === "restore" && job.report) job.report.dropouts.suspected = suspected;
    return job;
  });
  const sureness = { 0.5: 0.99, 0.9: 0.75, 1.6: 0.85 };
  const rate = (line, start) => line.replace(/[^,]*$/, sureness[Number(Number(start).toFixed(1))] ?? 1);
  await user.alterAnswers("**/content", (text) => text.replace(/^([\d.]+),.*/gm, rate));
  const next = async () => {
    await page.keyboard.press("n");
    return user.finding("Repairs").getByRole("status").innerText();
  };
  await user.open(wavFile("gaps.wav", withGaps(chord(2), ...UNEVEN_GAPS)));
  await user.run();
  assert.match(await next(), /^1 of 4: Suspected dropouts at 0:00\.250, 40\s% sure/);
  await page.keyboard.press("r");
  await user.button("Accepted").waitFor();
  await user.snap("accepted");
  assert.match(await next(), /^2 of 4: Dropouts at 0:00\.930, 75\s% sure/);
  assert.match(await next(), /^3 of 4: Dropouts at 0:01\.610, 85\s% sure/);

  // Taking back a refusal frees that place alone of a span that was protected by hand.
  await page.keyboard.press("Escape");
  await user.typeSpan(page.locator('[data-field="/config/protect"]'), "1.3", "1.8");
  await user.button("Refused").click();
  assert.deepEqual((await user.config()).protect, [
    { start: 1.3, end: 1.61 },
    { start: 1.617, end: 1.8 },
  ]);
  await user.button("Refuse").click();

  const { config } = await user.run();
  assert.deepEqual(config.gaps, [{ start: 0.25, end: 0.26 }]);
  assert.match(await user.headline(), /^Repaired 3 gaps/);
  assert.match(await next(), /^2 of 3: Dropouts at 0:00\.500/);
});

test("a trial leaves the result on the screen, is no job in the list, and leads to a whole run", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.open(wavFile("long.wav", withGaps(chord(2), ...UNEVEN_GAPS)));
  const first = await user.run();
  await user.typeSpan(page.locator('[data-field="/config/protect"]'), "1.55", "1.65");
  await user.drag(0.4, 0.9);
  const trial = await user.run(() => user.button("Try on the selection").click());
  assert.equal(trial.outputs.restored.duration_seconds.toFixed(1), "1.0");
  assert.ok(Math.abs(trial.config.protect[0].start - 0.75) < 0.01);
  assert.match(await user.headline(), /^Repaired 1 gap/);
  await page.reload();
  await page.getByText("A trial on 0:00.8 to 0:01.8 only.").waitFor();
  assert.ok((await user.download("Download")).bytes.equals(await user.server.bytes(first.outputs.restored)));
  await page.locator(".recent a").first().waitFor();
  const listed = await page.locator(".recent a").evaluateAll((links) => links.map(({ hash }) => hash));
  assert.deepEqual(listed, [`#${first.id}`]);
  await user.finding("Repairs").waitFor();
  await reviewUntil(user, "0:00.930");
  await user.snap("trial");
  assert.equal(await page.getByText("have changed since").count(), 0);
  await page.getByLabel("Quality").selectOption("fast");
  await page.getByText("have changed since").waitFor();

  await user.button("Back to the whole recording").click();
  assert.match(await user.headline(), /^Repaired 3 gaps/);
  await page.goBack();
  const whole = await user.run(() => user.button("Repair the whole recording").click());
  assert.deepEqual(
    [whole.outputs.restored.samples, whole.config.protect],
    [2 * RATE, [{ start: 1.55, end: 1.65 }]],
  );
});

test("all of 2,280 clipped places in five minutes are marked", async (t) => {
  const user = await visit(t);
  const period = 300 / 2280;
  const bursts = synthesise(
    300,
    (time) => Math.sin(2 * Math.PI * 221.3 * time) * (0.2 + 0.6 * Math.sin((Math.PI * time) / period) ** 8),
  );
  await user.open(wavFile("five minutes.wav", clip(bursts, 0.5)));
  assert.match(await user.finding("Clipping").innerText(), /2,280 places/);
  await user.drawn();
  const bare = await user.page.locator(".waveform").evaluate((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 1, canvas.width, 1);
    return data.filter((alpha, index) => index % 4 === 3 && alpha < 255).length;
  });
  assert.equal(bare, 0);
});
