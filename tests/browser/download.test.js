import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { clip, melody, readWav, snr, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

const clean = melody(2);
const clipped = clip(clean, 0.4);

function onDisk(user, { name, bytes, buffer }) {
  writeFileSync(join(user.server.folder, name), bytes ?? buffer);
  return join(user.server.folder, name);
}

const ffmpeg = (...words) => execFileSync("ffmpeg", ["-v", "error", ...words]);

function codecs(path) {
  const words = ["-v", "error", "-show_entries", "stream=codec_name", "-of", "csv=p=0", path];
  return execFileSync("ffprobe", words).toString().trim().split("\n");
}

function tags(path) {
  return execFileSync("ffprobe", ["-v", "error", "-show_entries", "format_tags", path]).toString();
}

test("another format and loudness are chosen at the download, without repairing again", async (t) => {
  const user = await visit(t);
  await user.open(wavFile("take.wav", clipped));
  await user.run();
  await user.page.getByLabel("Download format").selectOption("mp3");
  await user.page.getByLabel("Download loudness").selectOption("-19");
  assert.deepEqual(await user.cutMenus(), []);
  const file = await user.download("Download");
  assert.equal(file.name, "take.restored.mp3");
  const path = onDisk(user, file);
  assert.deepEqual(codecs(path), ["mp3"]);
  const log = spawnSync("ffmpeg", ["-i", path, "-af", "ebur128", "-f", "null", "-"]).stderr.toString();
  assert.ok(Math.abs(Number([...log.matchAll(/I: +(\S+) LUFS/g)].at(-1)[1]) + 19) < 1);
  assert.equal((await user.jobs("restore")).length, 1);
  assert.match(tags(path), /Wavemend \S+ restore \(declip[^)]*\); Wavemend \S+ export/);
});

test("a video's second track is chosen, repaired twice, and given back in the video", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const tracks = [clean, clipped].flatMap((samples, index) => [
    "-i",
    onDisk(user, wavFile(`${index}.wav`, samples)),
  ]);
  const path = join(user.server.folder, "screen.mov");
  const picture = ["-f", "lavfi", "-i", "color=size=32x32:duration=2"];
  ffmpeg(
    ...picture,
    ...tracks,
    "-map",
    "0",
    "-map",
    "1",
    "-map",
    "2",
    "-c:v",
    "mpeg4",
    "-c:a",
    "pcm_s24le",
    path,
  );
  await user.open({ name: "screen.mov", mimeType: "video/quicktime", buffer: readFileSync(path) });
  await page.getByText("No damage was found.").waitFor();
  await page.getByLabel("Track").selectOption("2");
  await user
    .finding("Clipping")
    .getByText(/\d+ place/)
    .waitFor();
  // The newest analysis of this file is now that of the second track.
  await page.getByLabel("Track").selectOption("0");
  await page.getByText("No damage was found.").waitFor();
  await page.reload();
  await user.analysed();
  assert.equal(await page.locator(".assessment .verdict").textContent(), "Clean");
  await page.getByLabel("Track").selectOption("2");
  const first = await user.run();
  assert.equal(first.config.track, 2);
  await user.reopen(first);
  assert.equal(await page.getByLabel("Track").inputValue(), "2");

  await user.button("Continue from this result").click();
  await page.getByRole("heading", { name: "screen.restored.wav" }).waitFor();
  await user.typeSpan(user.finding("Dropouts"), "0.75", "0.755");
  const job = await user.run();
  await user.reopen(job);
  await page.getByLabel("Download format").selectOption({ label: "The video, with this sound" });
  await user.snap("video");
  const saved = onDisk(user, await user.download("Download"));
  assert.deepEqual(codecs(saved), ["mpeg4", "pcm_s24le", "pcm_s24le"]);
  assert.match(tags(saved), /restore \(declip.*; Wavemend \S+ restore \(.*inpaint.*; Wavemend \S+ export/);
  const second = new Float32Array(
    Uint8Array.from(ffmpeg("-i", saved, "-map", "0:a:1", "-f", "f32le", "-")).buffer,
  );
  assert.ok(snr(readWav(await user.server.bytes(job.outputs.restored)), second) > 80);
});

test("a server without FFmpeg says which formats it cannot write", async (t) => {
  const user = await visit(t, { variables: { WAVEMEND_FFMPEG: "none" } });
  await user.open(wavFile("take.wav", clipped));
  await user.run();
  const lacking = await user.page.getByLabel("Download format").locator("option:disabled").allInnerTexts();
  assert.deepEqual(
    lacking,
    ["MP3", "M4A (AAC)", "Opus"].map((name) => `${name} (the server lacks FFmpeg)`),
  );
  await user.page.getByLabel("Download format").selectOption("flac");
  assert.equal((await user.download("Download")).bytes.toString("latin1", 0, 4), "fLaC");
});
