import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { Mistake, readTime } from "../../src/web/state/typed.js";
import { chord, clip, textFile, wavFile, withGaps } from "./support/audio.js";
import { visit } from "./support/visit.js";

const take = clip(chord(0.6), 0.4);
const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: "dark", hasTouch: true };

const overflow = (page) => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);

test("every task and option of the schema has a field that needs no JSON, and fits a phone", async (t) => {
  const user = await visit(t, PHONE);
  const { page } = user;
  await user.open(wavFile(`${"a long name ".repeat(12)}.wav`, take));
  const { schemas } = (await user.server.get("/openapi.json")).components;
  const switches = await page.getByRole("switch").all();
  assert.equal(switches.length, schemas.RestoreStep.enum.length);
  for (const control of switches) await control.check();
  const tasks = await page.evaluate(async () => {
    const [{ state }, { leaves }] = await Promise.all([
      import("/web/state/store.js"),
      import("/web/state/draft.js"),
    ]);
    return [...state.server.tasks.values()].map(({ name, options }) => [name, leaves(options)]);
  });
  assert.deepEqual(
    tasks.map(([name]) => name),
    schemas.JobForm.properties.task.enum,
  );
  for (const [task, options] of tasks) {
    await user.task(task);
    if (task === "separate") {
      // These two are offered only where the server takes them.
      const conditional = page.locator('[data-field="/config/factors"], [data-field="/config/calibrate"]');
      assert.equal(await conditional.count(), 0);
      await user.unfold();
      await page.getByLabel("Method").selectOption("nmf");
      await page.getByLabel("Filter", { exact: true }).first().setInputFiles(wavFile("room.wav", take));
      await conditional.nth(1).waitFor();
    }
    if (task === "mix") {
      await user.unfold();
      for (const control of await page.getByRole("switch").all()) await control.check();
    }
    const fields = await page.evaluate(() => {
      document.querySelectorAll("details").forEach((fold) => (fold.open = true));
      return [...document.querySelectorAll("[data-field]")].map((field) => field.dataset.field);
    });
    assert.equal(await overflow(page), 0, task);
    // The page sets the first four itself, and the switches of Repair set the others.
    for (const { path, kind } of options.filter(
      ({ name }) => !/^(time_unit|track|tracks|markers|skip|include)$/.test(name),
    )) {
      if (task === "mix" && kind === "spans") continue;
      if (kind.endsWith("-by-source") && !fields.some((field) => field.startsWith("/sources"))) continue;
      assert.notEqual(kind, "text", `${task} ${path} is of a kind that the page does not know`);
      assert.ok(
        fields.includes(`/config/${path}`) || fields.includes(`/sources/1/${path}`),
        `${task} ${path}`,
      );
    }
  }
});

test("a repair is made on a phone, with a key, and nothing overflows", async (t) => {
  const user = await visit(t, { ...PHONE, withKey: true });
  const { page } = user;
  await page.getByLabel("API key").fill(user.key);
  await user.button("Use this key").tap();
  await user.button("Forget the key").waitFor();
  assert.equal(await overflow(page), 0);
  await user.snap("phone-welcome");
  await user.open(wavFile("take.wav", withGaps(take, [0.3, 0.31])));
  await user.button("Protect a span").tap();
  const { x, y, width, height } = await page.locator(".stage").boundingBox();
  const finger = await page.context().newCDPSession(page);
  for (const [type, share] of [["touchStart", 0.1], ["touchMove", 0.2], ["touchMove", 0.3], ["touchEnd"]]) {
    const touchPoints = share ? [{ x: x + share * width, y: y + height / 2 }] : [];
    await finger.send("Input.dispatchTouchEvent", { type, touchPoints });
  }
  await page.locator(".spans li").waitFor();
  await user.run(() => page.locator(".run").tap());
  await user.button("Next repair").tap();
  await user.snap("phone-repaired");
  assert.equal(await overflow(page), 0);
});

test("a file that is not audio is refused with the cause, and a dropped one then opens", async (t) => {
  const user = await visit(t);
  const body = user.page.locator("body");
  await user.drop(body, { name: "notes.wav", buffer: Buffer.from("these are notes about a recording") });
  assert.match(await user.page.getByRole("alert").innerText(), /^notes\.wav: .*audio/);
  await user.drop(body, textFile("empty.wav", ""));
  await user.page.getByText("empty.wav: This file is empty", { exact: true }).waitFor();
  await user.drop(body, wavFile("take.wav", take));
  await user.page.getByRole("heading", { name: "take.wav" }).waitFor();
  assert.equal(await user.page.getByRole("alert").count(), 0);
});

test("times are read as the server reads them", async (t) => {
  const { server } = await visit(t);
  const { inputs } = await server.run(
    "inpaint",
    { audio: wavFile("long.wav", new Float32Array(1_000_000)) },
    { gaps: [] },
  );
  const texts =
    "1,9|0:02.500|0:02,500|1,500|0,500|1.500|.5|5.|2 s|2s|1e1|+3|1:01|0:00:07|0:60|0:61:00|0:0:0:1|1:-2|1,2,3|1.2.3|01,000.5|0x10|1_0|:5|NaN|inf|-|abc|1 2";
  for (const text of texts.split("|")) {
    const job = await server.run("inpaint", inputs, { gaps: [{ start: text, end: text }] });
    if (job.config) assert.equal(readTime(text), job.config.gaps[0].start, text);
    else assert.throws(() => readTime(text), Mistake, text);
  }
  assert.equal(readTime("1.234,5"), 1234.5);
});

test("typed times are drawn where they run", async (t) => {
  const user = await visit(t);
  await user.open(wavFile("take.wav", chord(4)));
  await user.typeSpan(user.page.locator('[data-field="/config/protect"]'), "1,9", "0:02.500");
  await user.drawn();
  const edges = await user.page.locator(".overlay").evaluate((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 100, canvas.width, 1);
    const alphas = [...data.filter((_, index) => index % 4 === 3)];
    return [alphas.findIndex(Boolean), alphas.findLastIndex(Boolean)].map((x) =>
      ((4 * x) / canvas.width).toFixed(1),
    );
  });
  assert.deepEqual(edges, ["1.9", "2.5"]);
  assert.deepEqual((await user.run()).config.protect, [{ start: 1.9, end: 2.5 }]);
});

test("mistakes are told in the user's words, beside their fields", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const told = async (field) => {
    await page.locator(".run").click();
    await page.locator(".run:not([aria-disabled])").waitFor();
    return page
      .locator(field ? `[data-field="/config/${field}"]` : "#task")
      .getByRole("alert")
      .innerText();
  };
  assert.equal(await told(), "Open a recording.");
  await user.open(wavFile("take.wav", take));
  for (const [text, message] of Object.entries({
    high: "“high” is not a number.",
    7: "Give a number from 0 to 1.",
  })) {
    await page.getByLabel("Sensitivity").fill(text);
    assert.equal(await told("sensitivity"), message);
  }
  await page.getByLabel("Sensitivity").fill("");
  for (const [start, end, message] of [
    ["0.1", "", /^Give a start and an end/],
    ["soon", "1", /^“soon” is not a time/],
    ["0.2", "0.1", /^The end must come after the start/],
    ["0.2", "9", /ends at 0:00\.600/],
  ]) {
    await user.typeSpan(user.finding("Dropouts"), start, end);
    assert.match(await told("gaps"), message);
    await user.button("Remove the span").click();
  }

  await user.typeSpan(user.finding("Dropouts"), "0", "0.6");
  assert.match(await told("gaps"), /^Every sample of channel 1 of 1 is missing/);

  await user.task("declip");
  await page.getByText("More options").click();
  await page.getByLabel("Seed").fill("1.5");
  assert.equal(await told("seed"), "Give a whole number.");
  await page.getByLabel("Seed").fill("");
  await page.getByText("Levels", { exact: true }).first().click();
  await page.getByLabel("Positive").fill("-3");
  await page.getByText("More options").click();
  assert.match(await told("levels/positive"), /must be a positive sample value/);
  assert.equal(await page.locator(":focus").getAttribute("aria-invalid"), "true");
  await user.snap("mistake");
  await page.getByLabel("Positive").fill("0,4");
  assert.equal((await user.run()).config.levels.positive, 0.4);
});

test("names that hold HTML stay text", async (t) => {
  const user = await visit(t);
  const { page } = user;
  const name = `<img src=x onerror="alert(1)">; 'Ωδή' $HOME.wav`;
  await user.open(wavFile(name, take));
  assert.equal(await page.locator("#name").innerText(), name);
  await user.run();
  await page.getByRole("link", { name: `Repair ${name}` }).waitFor();
  await user.task("separate");
  const card = await user.source(0, "<img src=x>");
  await page.locator(".run").click();
  assert.match(await card.getByRole("alert").innerText(), /^A name may hold letters/);
  assert.equal(await page.locator("main img").count(), 0);
});

test("the curl command does the same with a key, an earlier model and two files of one name", async (t) => {
  const user = await visit(t, { withKey: true, permissions: ["clipboard-read", "clipboard-write"] });
  const { page, key } = user;
  await page.getByLabel("API key").fill(key);
  await page.keyboard.press("Enter");
  await user.task("learn");
  await user.open(wavFile("take.wav", take));
  await user.run();
  await user.task("separate");
  await (await user.source(0, "it's & so")).getByLabel("An earlier model").selectOption({ index: 1 });
  await (
    await user.source(1, "Ωδή")
  )
    .getByLabel("Example", { exact: true })
    .setInputFiles(wavFile("take.wav", chord(1)));
  await page.getByLabel("Quality").selectOption("fast");
  await user.run();

  await page.getByText("The same with curl").click();
  const shell = (command, variables) =>
    JSON.parse(
      execFileSync("sh", ["-c", command], { env: { PATH: process.env.PATH, ...variables }, stdio: "pipe" }),
    );
  const copied = async (label) => {
    await user.button(label).click();
    await user.button("Copied").first().waitFor();
    return page.evaluate(() => navigator.clipboard.readText());
  };
  const headers = { Authorization: `Bearer ${key}` };
  const own = await (await fetch(`${user.server.url}/v1/jobs/${user.address}`, { headers })).json();
  const plain = await copied("Copy");
  assert.throws(() => shell(plain), /WAVEMEND_KEY: set it to your key/);
  for (const job of [shell(plain, { WAVEMEND_KEY: key }), shell(await copied("Copy with my key"))]) {
    assert.deepEqual([job.task, job.inputs, job.config], [own.task, own.inputs, own.config]);
  }
});

test("“Try it out” in the API's browser runs a job with an example, at a phone's own width", async (t) => {
  const { page, server } = await visit(t, { ...PHONE, isMobile: true });
  await page.goto(`${server.url}/docs/`);
  assert.equal(await page.evaluate(() => document.documentElement.clientWidth), PHONE.viewport.width);
  const operation = page.locator("#operations-jobs-submit_job");
  await operation.locator(".opblock-summary-control").click();
  await operation.getByRole("button", { name: "Try it out" }).click();
  const field = (name) => operation.locator(`[data-property-name="${name}"]`);
  await field("task").locator("select").selectOption("separate");
  await field("audio").locator("[type=file]").setInputFiles(wavFile("take.wav", take));
  await field("example.first")
    .locator("[type=file]")
    .setInputFiles(wavFile("solo.wav", chord(1)));
  const [response] = await Promise.all([
    page.waitForResponse("**/v1/jobs"),
    operation.getByRole("button", { name: "Execute" }).click(),
  ]);
  assert.ok(response.ok(), await response.text());
  assert.deepEqual(Object.keys((await server.get("/v1/jobs")).jobs[0].inputs), ["audio", "example.first"]);
});
