import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { chord, clip, melody, textFile, wavFile, withGaps } from "./support/audio.js";
import { visit } from "./support/visit.js";

const clean = wavFile("clean.wav", melody(2));
const clipped = wavFile("Ωδή.wav", clip(chord(0.6), 0.4));

/** The files in the zip file that a button gives, by name. */
async function unzipped(user, label) {
  const archive = join(user.server.folder, "download.zip");
  const folder = join(user.server.folder, "download");
  writeFileSync(archive, (await user.download(label)).bytes);
  rmSync(folder, { recursive: true, force: true });
  execFileSync("python3", ["-m", "zipfile", "-e", archive, folder], {
    env: { ...process.env, PYTHONUTF8: "1" },
  });
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]));
}

test("a batch shows and sorts by verdicts, and its download has a file as it was corrected", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const texts = (selector) => page.locator(`.batch ${selector}`).allInnerTexts();
  await user.drop(page.locator("body"), clean, clipped, wavFile("Ωδή.wav", withGaps(chord(2), [1, 1.01])));
  await page.getByText("2 damaged · 1 clean").waitFor();
  assert.deepEqual(await texts(".verdict"), ["Clean", "Damaged", "Damaged"]);
  await page.getByLabel("Order").selectOption("The worst first");
  assert.deepEqual(await texts(".name"), ["Ωδή.wav", "Ωδή.wav", "clean.wav"]);

  await page.getByLabel("Quality").selectOption("fast");
  await user.task("separate");
  await page.locator(".run").click();
  await page.getByRole("alert").getByText("Open a recording.").waitFor();
  await user.task("restore");
  await user.button("Repair 3 recordings").dblclick();
  await user.button("Download all").waitFor();
  const states = (await texts(".state")).map((text) => text.split(";")[0]);
  assert.deepEqual(states, ["Repaired clipping", "Repaired dropouts", "Nothing was repaired"]);
  const jobs = (await user.jobs("restore")).reverse();
  assert.deepEqual(
    jobs.map((job) => job.config.quality),
    ["fast", "fast", "fast"],
  );

  await user.button("Ωδή.wav").first().click();
  await page.locator(`[data-job="${jobs[1].id}"]`).waitFor();
  await user.finding("Clipping").getByRole("switch").uncheck();
  const corrected = await user.run();
  assert.deepEqual([corrected.config.quality, corrected.config.skip], ["fast", ["declip"]]);
  await user.snap("member");
  const expected = {
    "clean.restored.wav": await server.bytes(jobs[0].outputs.restored),
    "Ωδή.restored.wav": await server.bytes(corrected.outputs.restored),
    "Ωδή.restored (2).wav": await server.bytes(jobs[2].outputs.restored),
  };
  await page.goBack();
  assert.deepEqual(await unzipped(user, "Download all"), expected);
  await page.goForward();
  await user.button("Back to all 3 recordings").click();
  await page.reload();
  assert.deepEqual(await unzipped(user, "Download all"), expected);
  await page.getByText("It has settings of its own.").waitFor();
  assert.equal(await page.getByText("have changed since").count(), 0);
  await user.snap("batch");

  // New settings for the batch leave the correction alone.
  await page.getByLabel("Quality").selectOption("balanced");
  await page.getByText("changed since the result of clean.wav and Ωδή.wav").waitFor();
  await user.button("Repair 3 recordings").click();
  await page.locator(".primary", { hasText: "Download all" }).waitFor();
  assert.equal((await user.jobs("restore")).length, 6);
});

test("a batch names each failure, and keeps it through a reload", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const row = (name) => page.locator(".batch li", { hasText: name });
  // FLAC holds eight channels.
  const wide = wavFile("wide.wav", melody(0.5), { gains: Array(9).fill(1) });
  await page.route("**/v1/files?name=clean.wav", (route) => route.abort(), { times: 1 });
  await user.choose(clipped, wide, clean, textFile("notes.txt", "these are notes"));
  await row("clean.wav").getByRole("button", { name: "Try again" }).click();
  await user.button("Repair 3 recordings").waitFor();

  await user.unfold();
  await page.getByLabel("Format", { exact: true }).selectOption("flac");
  await page.locator(".run").click();
  await user.button("Download 2 results").waitFor();
  await page.reload();
  await user.button("Download 2 results").waitFor();
  assert.match(await row("wide.wav").innerText(), /It was not run\. .*channels/);
  assert.match(await row("notes.txt").innerText(), /audio/);

  await user.unfold();
  await page.getByLabel("Format", { exact: true }).selectOption("wav");
  await page.locator(".run").click();
  await user.button("Download 3 results").waitFor();
  await page.getByLabel("Download format").selectOption("flac");
  const names = Object.keys(await unzipped(user, "Download 3 results"));
  assert.deepEqual(names.sort(), ["clean.restored.flac", "Ωδή.restored.flac"]);
  await page.locator(".progress").waitFor({ state: "hidden" });
  await page.reload();
  await page.getByText(/^wide\.restored\.wav is not in the download\. .*channels/).waitFor();
  await user.snap("batch-failures");
});
