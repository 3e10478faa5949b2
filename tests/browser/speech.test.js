import assert from "node:assert/strict";
import { test } from "node:test";
import { RATE, add, hiss, readWav, snr, synthesise, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

const TURN_SECONDS = 2.5;

/** Syllables whose pitch and formant glide. Talker 0 has the even turns, and talker 1 the odd ones. */
function voice(talker, turns) {
  const chances = hiss(0.1, 1, 12_345 + talker);
  const samples = new Float32Array(turns * TURN_SECONDS * RATE);
  for (let turn = talker, drawn = 1; turn < turns; turn += 2) {
    for (let syllable = 0, start = turn * TURN_SECONDS * RATE; syllable < 8; syllable++, drawn += 4) {
      const [length, pitch, glide, formant] = chances.subarray(drawn, drawn + 4);
      const count = Math.round((0.2 + 0.05 * length) * RATE);
      for (let age = 0, phase = 0; age < count; age++) {
        const along = age / count;
        const hertz = 150 + 30 * pitch + 50 * glide * along;
        const peak = 900 + 500 * formant * (1 - 2 * along);
        phase += (2 * Math.PI * hertz) / RATE;
        for (let k = 1; k <= 24; k++) {
          const harmonic = Math.sin(k * phase) / k / (1 + ((k * hertz - peak) / 500) ** 2);
          samples[start + age] += 0.25 * Math.sin(Math.PI * along) * harmonic;
        }
      }
      start += count + (syllable % 4 === 3 ? 0.25 : 0.0125) * RATE;
    }
  }
  return samples;
}

/** With reflections that fall by 60 dB in a second, and are about as loud as the sound. */
function inRoom(sound) {
  const heard = sound.slice();
  hiss(0.01, 1, 777).forEach((chance, index) => {
    const delay = 800 + 60 * index + Math.round(25 * (1 + Math.sin(1000 * chance)));
    const gain = 0.2 * Math.sign(chance) * 0.001 ** ((delay - 800) / RATE);
    for (let at = delay; at < sound.length; at++) heard[at] += gain * sound[at - delay];
  });
  return heard;
}

const host = voice(0, 4);
const guest = voice(1, 4);
const floor = (seed) => hiss(4 * TURN_SECONDS, 1e-4, seed);

test("a room, a whistle and uneven talkers are findings, each with its switch", async (t) => {
  const user = await visit(t);
  const whistle = synthesise(4 * TURN_SECONDS, (time) => Math.sin(2 * Math.PI * 6100 * time));
  const talk = add(host, guest, 0.14);
  await user.open(wavFile("dry.wav", add(talk, floor(1))));
  assert.match(await user.finding("Uneven levels").innerText(), /\d+ dB apart/);

  await user.open(wavFile("hall.wav", add(add(inRoom(talk), whistle, 0.003), floor(1))));
  await user.page.locator(".assessment").getByText("reverberation").waitFor();
  assert.match(await user.finding("Hum, tones").innerText(), /at 6\.10 kHz/);
  // A synthesised voice in a room may pass for music, until the user says that it is speech.
  assert.match(await user.finding("Reverberation").innerText(), /\d s long|in doubt/);
  for (const name of ["Hum, tones", "Reverberation", "Uneven levels"])
    await user.finding(name).getByRole("switch").check();
  await user.page.getByLabel("Treat as").selectOption("speech");
  const { config } = await user.run();
  assert.deepEqual(config.include, ["dehum", "dereverb", "level"]);
  assert.match(await user.headline(), /^Repaired .*hum at 6\.10 kHz, reverberation and uneven levels/);
  await user.snap("room");

  await user.finding("Noise").getByRole("switch").check();
  await user.finding("Noise").getByText("adds the network DeepFilterNet3").waitFor();
});

test("an episode's tracks are dropped, shown in step, heard together and alone, and downloaded", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const late = add(add(guest, host, 0.25), floor(2)).slice(RATE);
  await user.task("mix");
  await user.drop(
    page.locator("body"),
    wavFile("Host.wav", add(add(host, guest, 0.25), floor(1))),
    wavFile("Guest.wav", late),
  );
  await page.getByLabel("Quality").selectOption("fast");
  await user.snap("episode-form");
  const { outputs } = await user.run();
  assert.match(await user.headline(), /^Mixed 2 tracks/);
  assert.match(await page.locator(".lane", { hasText: "Guest" }).innerText(), /Starts at 0:0(1\.00|0\.99)/);
  await user.snap("episode");
  const mixed = readWav((await user.download("Download")).bytes);
  assert.deepEqual(mixed, readWav(await server.bytes(outputs.mixed)));

  assert.ok(snr(await user.listen(RATE, () => {}), mixed) > 80);
  const alone = readWav(await server.bytes(outputs["restored.Guest"]));
  assert.ok(snr(await user.listen(3.5 * RATE, () => user.button("Solo Guest").click()), alone) > 80);
  await page.setViewportSize({ width: 360, height: 740 });
  await user.snap("episode-phone");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);

  await user.button("Start again").click();
  await page.getByText("Drop the tracks here").waitFor();
});
