import assert from "node:assert/strict";
import { test } from "node:test";
import { RATE, chord, clip, readWav, snr, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

test("a clipped file is marked, repaired, compared and downloaded", async (t) => {
  const user = await visit(t);
  const clean = chord(2.5).map((sample) => 2.5 * sample);
  const clipped = clip(clean, 1);
  await user.open(wavFile("take.wav", clipped));
  assert.match(await user.page.locator(".findings").innerText(), /Clipping\s+[\d.]+ % of samples/);
  await user.drawn();
  assert.ok((await user.pixels(".waveform", "--clipping")) > 1000);
  assert.equal(await user.pixels(".waveform", "--accent"), 0);

  const job = await user.run("Repair");
  await user.page.getByLabel("Match loudness").waitFor();
  await user.drawn();
  assert.ok((await user.pixels(".waveform", "--accent")) > 1000, "the restored peaks stand out");
  const { name, bytes } = await user.download("Download restored");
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
  const [before, after] = [await lufs(job.inputs.audio), await lufs(job.outputs.restored.id)];
  assert.ok(after > before + 0.3, "there is something to match");
  const [beforeGain, afterGain] = [await gainOf("Before", clipped), await gainOf("After", restored)];
  assert.ok(Math.abs(before + beforeGain - (after + afterGain)) < 0.01);
  await gainOf(
    "Difference",
    restored.map((sample, index) => sample - clipped[index]),
  );
});

test("the example plays, and keeps its position through a switch and a zoom to single samples", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.button("Try an example").click();
  await user.run("Repair");
  await page.getByLabel("Match loudness").waitFor();
  const timeline = page.getByRole("slider", { name: "Timeline" });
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

test("a gap is marked by dragging or by keyboard, and only it is filled", async (t) => {
  const user = await visit(t);
  const clean = chord(1);
  const damaged = clean.slice().fill(0, 0.305 * RATE, 0.315 * RATE);
  await user.open(wavFile("gap.wav", damaged));
  await user.pick("Inpaint");
  await user.drag(0.3, 0.32);
  const timeline = user.page.getByRole("slider", { name: "Timeline" });
  for (const key of ["End", "ArrowLeft", "Shift+ArrowLeft", "Shift+ArrowLeft", "Enter"])
    await timeline.press(key);
  await user.drawn();
  assert.ok((await user.pixels(".overlay", "--gaps")) > 500);

  const [dragged, typed] = (await user.run("Run inpaint")).config.gaps;
  assert.ok(Math.abs(dragged.start - 0.3) < 0.002 && Math.abs(dragged.end - 0.32) < 0.002);
  assert.deepEqual(typed, { start: 0.97, end: 0.99 });
  const restored = readWav((await user.download("Download restored")).bytes);
  assert.ok(snr(clean, restored) > snr(clean, damaged) + 10);
  assert.deepEqual(restored.slice(0, 0.29 * RATE), clean.slice(0, 0.29 * RATE));
});

test("a job shows its progress, is canceled, and is found again among the recent ones", async (t) => {
  const user = await visit(t, { flags: ["--threads", "1"] });
  const { page } = user;
  await user.open(wavFile("long.wav", clip(chord(60), 0.15)));
  await user.pick("Declip");
  await page.getByLabel("Quality").selectOption("best");
  await user.button("Run declip").click();
  await page.locator("#job").getByText("Declipping").waitFor();
  await user.button("Cancel").click();
  await page.getByText("Declip was canceled.").waitFor();

  await page.goto(user.server.url);
  await page.getByRole("link", { name: "Declip long.wav canceled" }).click();
  await page.getByRole("heading", { name: "long.wav" }).waitFor();
  await page.getByText("Declip was canceled.").waitFor();
});
