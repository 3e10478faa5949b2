import assert from "node:assert/strict";
import { test } from "node:test";
import { chord, clip, wavFile, withGaps } from "./support/audio.js";
import { visit } from "./support/visit.js";

const take = wavFile("take.wav", clip(chord(0.6), 0.4));
const long = wavFile("long.wav", clip(chord(60), 0.15));

async function startLongJob(user) {
  await user.page.getByLabel("Quality").selectOption("best");
  await user.page.locator(".run").dblclick();
  await user.page.locator("#job").getByText("Declipping").waitFor();
}

test("pressing twice starts one job, Space then plays, and Cancel leaves the result before it", async (t) => {
  const user = await visit(t, { flags: ["--threads", "1"] });
  const { page } = user;
  await user.task("declip");
  await user.open(long);
  // No sample reaches these levels, so the first job has nothing to do.
  await user.unfold();
  const setLevels = async (positive, negative) => {
    await page.getByLabel("Positive").fill(positive);
    await page.getByLabel("Negative").fill(negative);
  };
  await setLevels("0.9", "-0.9");
  const first = await user.run();
  await setLevels("", "");
  await startLongJob(user);
  await page.locator(`[data-job="${first.id}"]`).waitFor();
  await page.locator(".run").click({ force: true });
  await page.keyboard.press("Space");
  await user.button("Pause").waitFor();
  await user.snap("running");
  await user.button("Cancel").click();
  await page.getByText("Declip was canceled.").waitFor();
  assert.deepEqual(
    (await user.jobs("declip")).map((job) => job.status),
    ["canceled", "succeeded"],
  );
  await page.reload();
  assert.ok((await user.download("Download")).bytes.equals(await user.server.bytes(first.outputs.restored)));
  await user.snap("canceled");

  await page.goto(user.server.url);
  await page.getByRole("link", { name: "Declip long.wav canceled" }).click();
  await page.getByRole("heading", { name: "long.wav" }).waitFor();
  await page.getByText("Declip was canceled.").waitFor();
});

test("Repair by keyboard runs once, and Space plays and pauses after any shortcut", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.open(take);
  await user.run(() => page.locator(".run").press("Enter"));
  await page.locator(".run").press("Enter");
  await page.locator(".stage:focus").waitFor();
  await page.keyboard.press("l");
  await page.keyboard.press("Space");
  await user.button("Pause").waitFor();
  assert.equal((await user.jobs("restore")).length, 1);

  await user.pick("Before");
  for (const key of ["a", "Space"]) await page.keyboard.press(key);
  await user.button("Play").waitFor();
  assert.ok(await page.getByRole("radio", { name: "After" }).isChecked());
  await user.button("Zoom in").click();
  await page.keyboard.press("Space");
  await user.button("Pause").waitFor();
});

test("the time left never counts up", async (t) => {
  const user = await visit(t);
  const job = await user.server.run("restore", { audio: take });
  const shown = [];
  let progress;
  const running = () => ({ ...job, status: "running", progress: { stage: "declipping", ...progress } });
  await user.page.route(`**/v1/jobs/${job.id}`, (route) => route.fulfill({ json: running() }));
  await user.page.route("**/events", (route) =>
    route.fulfill({ body: `data: ${JSON.stringify(running())}\n\n` }),
  );
  for (const [fraction, seconds] of [
    [0.25, 20],
    [0.375, 22],
    [0.5, 50],
    [0.75, 9],
  ]) {
    progress = { fraction, eta_seconds: seconds };
    if (!shown.length) await user.page.goto(`${user.server.url}/#${job.id}`);
    const figures = user.page.locator("#job .figures", { hasText: `${Math.floor(100 * fraction)} %` });
    shown.push((await figures.innerText()).split(" · ")[1]);
  }
  assert.deepEqual(shown, ["about 20 s left", "about 20 s left", "slower than expected", "about 9 s left"]);
});

test("a cut upload can be tried again, and the page recovers from a cut network by itself", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await page.route("**/v1/files?*", (route) => route.abort(), { times: 1 });
  await user.choose(take);
  await page.getByRole("alert").getByText("take.wav").waitFor();
  await user.button("Try again").click();
  await user.analysed();
  await page.locator("#offline").waitFor({ state: "hidden" });
  await user.run();
  await page.getByLabel("Match loudness").waitFor();
  await page.context().setOffline(true);
  await user.button("Download").click();
  await page.locator("#job").getByText("cannot be reached").waitFor();
  await page.getByLabel("Quality").selectOption("fast");
  await page.locator(".run").click();
  await page.locator("#task").getByText("cannot be reached").waitFor();
  await user.snap("offline");
  await user.button("Zoom in").click();
  await page.locator("#offline").waitFor();

  await page.context().setOffline(false);
  await page.locator("#offline").waitFor({ state: "hidden" });
  await user.drawn();
  assert.equal(await page.getByRole("alert").count(), 0);
  assert.equal((await user.run()).config.quality, "fast");
});

test("a job whose stream is cut goes on to its end", async (t) => {
  const user = await visit(t);
  await user.open(wavFile("take.wav", clip(chord(3), 0.3)));
  await user.page.route("**/events", (route) => route.abort());
  await user.page.locator(".run").click();
  await user.page.getByText(/^Repaired/).waitFor();
  await user.page.locator("#offline").waitFor({ state: "hidden" });
});

test("a job that was removed is said to be gone, and can be run again", async (t) => {
  const user = await visit(t, { flags: ["--threads", "1"] });
  const { page, server } = user;
  await user.open(take);
  const { id } = await user.run();
  await page.getByLabel("Match loudness").waitFor();
  await server.remove(`/v1/jobs/${id}`);
  await user.button("Download").click();
  await page.getByText("This result is no longer on the server").waitFor();
  await page.locator(".run").click();
  await page.getByText(/^Repaired/).waitFor();
  assert.equal(await page.getByRole("alert").count(), 0);

  await user.task("declip");
  await user.open(long);
  await startLongJob(user);
  await server.remove(`/v1/jobs/${user.address}`);
  await page.getByText("This result is no longer on the server").waitFor();
  assert.equal(await page.locator("#job progress").count(), 0);

  await page.goto(`${server.url}/#${id}`);
  await page.locator("#opening").getByText("no longer on the server").waitFor();
  await page.goto(`${server.url}/#?%7B%22forms%22%3A%7B%22restore%22%3A1%7D%7D`);
  await page.getByText("address is damaged").waitFor();
});

test("a job from a script reopens with its settings, in any unit and without markers", async (t) => {
  const user = await visit(t);
  const audio = wavFile("gap.wav", withGaps(chord(1), [0.5, 0.51]));
  const config = {
    time_unit: "samples",
    gaps: [{ start: 8000, end: 8160, channel: 0 }],
    method: "ar",
    params: { ar_order: 64 },
  };
  const job = await user.server.run("inpaint", { audio }, config);
  await user.page.goto(`${user.server.url}/#${job.id}`);
  await user.page.getByText("Repaired 1 gap").waitFor();
  const asked = await user.config();
  assert.deepEqual(
    [asked.gaps, asked.method, asked.params.ar_order],
    [[{ start: 0.5, end: 0.51, channel: 0 }], "ar", 64],
  );
  assert.equal(await user.page.getByText("have changed since").count(), 0);
  await user.page.getByText("With no marks, dropouts are looked for.").waitFor();

  for (const fold of ["More options", "Model settings"]) await user.page.getByText(fold).click();
  await user.page.getByLabel("AR order").fill("");
  assert.notEqual((await user.run()).config.params.ar_order, 64);

  // A job that is started elsewhere joins the list by itself.
  const other = await user.server.run("export", { audio });
  await user.page.locator(`.recent a[href="#${other.id}"]`).waitFor();

  // The report of Repair lists no places for gaps that were only marked.
  const marked = { gaps: [{ start: 0.5, end: 0.51 }] };
  const repair = await user.server.run("restore", { audio: wavFile("whole.wav", chord(1)) }, marked);
  await user.page.goto(`${user.server.url}/#${repair.id}`);
  await user.page.getByText("Repaired dropouts").waitFor();
});

test("a key is asked for and never shown, and another key finds nothing of the last, not even by Back", async (t) => {
  const user = await visit(t, { withKey: true });
  const { page, key, server } = user;
  const give = async (secret) => {
    await page.getByLabel("API key").fill(secret);
    await page.keyboard.press("Enter");
  };
  await give("wrong");
  await page.getByRole("dialog").getByText("unknown or revoked").waitFor();
  await give(key);

  await user.open(take);
  await user.run();
  await page.reload();
  assert.equal((await user.download("Download")).bytes.toString("latin1", 0, 4), "RIFF");
  await user.drawn();
  assert.equal(await page.getByRole("alert").count(), 0);
  assert.ok(!(await page.content()).includes(key) && !page.url().includes(key));

  const leavesNothing = async () => {
    for (const step of [() => {}, () => page.goBack(), () => page.goBack()]) {
      await step();
      await page.getByText("Drop a recording here").waitFor();
      await page.waitForFunction(() => location.hash === "");
      assert.doesNotMatch(await page.content(), /take\.wav|Private name/);
    }
  };
  const work = async () => {
    await user.task("separate");
    await user.typeSpan(await user.source(0, "Private name"), "0", "0.3");
    await user.open({ ...take, name: "second take.wav" });
    await user.open({ ...take, name: "third take.wav" });
  };
  await work();
  const second = server.keys("create", "second");
  await Promise.all([page.waitForEvent("load"), user.button("Forget the key").click()]);
  await give(second);
  await page.getByText("None yet.").waitFor();
  await leavesNothing();

  await user.open(take);
  await work();
  const third = server.keys("create", "third");
  server.keys("revoke", JSON.parse(server.keys("list", "--json")).find(({ name }) => name === "second").id);
  await Promise.all([page.waitForEvent("load"), give(third)]);
  await page.getByText("None yet.").waitFor();
  await leavesNothing();
});
