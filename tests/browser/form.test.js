import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { chord, clip, wavFile } from "./support/audio.js";
import { visit } from "./support/visit.js";

const take = clip(chord(0.6), 0.4);

test("every task and option of the schema is in the form, which fits a phone", async (t) => {
  const user = await visit(t, { viewport: { width: 360, height: 740 }, colorScheme: "dark", hasTouch: true });
  await user.open(wavFile(`${"a long name ".repeat(12)}.wav`, take));
  const { schemas } = (await user.server.get("/openapi.json")).components;
  for (const { title, $ref } of schemas.JobRequest.oneOf) {
    const { properties } = schemas[$ref.split("/").at(-1)];
    await user.pick(title[0].toUpperCase() + title.slice(1));
    await user.button(`Run ${title}`).waitFor();
    const { pointers, overflow } = await user.page.evaluate(() => {
      document.querySelectorAll("details").forEach((fold) => (fold.open = true));
      return {
        pointers: [...document.querySelectorAll("[data-pointer]")].map((field) => field.dataset.pointer),
        overflow: document.documentElement.scrollWidth - innerWidth,
      };
    });
    assert.equal(overflow, 0, title);
    for (const option of Object.keys(schemas[properties.config.$ref.split("/").at(-1)].properties ?? {})) {
      assert.ok(
        pointers.some((pointer) => pointer.startsWith(`/config/${option}`)),
        `${title} ${option}`,
      );
    }
  }
});

test("a file that is not audio is refused in the server's words, and a dropped one then opens", async (t) => {
  const user = await visit(t);
  const drop = (name, bytes) =>
    user.page.evaluate(
      ([fileName, content]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.from(content)], fileName));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
      },
      [name, [...bytes]],
    );
  const refusal = user.page.waitForResponse((response) => response.status() === 415);
  await drop("notes.wav", Buffer.from("these are notes about a recording"));
  const { detail } = await (await refusal).json();
  assert.equal(
    (await user.page.getByRole("alert").innerText()).toLowerCase(),
    detail.replaceAll("`", "").toLowerCase(),
  );

  await drop("take.wav", wavFile("", take).buffer);
  await user.page.getByRole("heading", { name: "take.wav" }).waitFor();
  assert.equal(await user.page.getByRole("alert").count(), 0);
});

test("a refused option is unfolded and focused, with the server's words beside it", async (t) => {
  const user = await visit(t);
  const { page } = user;
  await user.open(wavFile("take.wav", take));
  await user.pick("Declip");
  await page.getByText("More options").click();
  await page.getByText("Levels", { exact: true }).first().click();
  await page.getByLabel("Positive").fill("-3");
  await page.getByText("More options").click();
  await user.button("Run declip").click();
  const field = page.locator('[data-pointer="/config/levels/positive"]');
  assert.match(await field.getByRole("alert").innerText(), /must be a positive sample value/);
  assert.equal(await field.locator(":focus").getAttribute("aria-invalid"), "true");

  await page.getByLabel("Positive").fill("0.4");
  assert.equal((await user.run("Run declip")).config.levels.positive, 0.4);
});

test("names that hold HTML stay text, and the curl command with them works", async (t) => {
  const user = await visit(t);
  const { page, server } = user;
  const name = `<img src=x onerror="alert(1)">; 'Ωδή' $HOME.wav`;
  const file = wavFile(name, take);
  await user.open(file);
  assert.equal(await page.locator("#name").innerText(), name);
  await user.pick("Declip");
  await page.getByLabel("Quality").selectOption("fast");
  await user.run("Run declip");
  await page.getByRole("link", { name: `Declip ${name}` }).waitFor();

  writeFileSync(join(server.folder, name), file.buffer);
  const command = await page.getByLabel("curl command").textContent();
  const options = { cwd: server.folder, env: { PATH: process.env.PATH }, stdio: "pipe" };
  const job = JSON.parse(execFileSync("sh", ["-c", command], options));
  assert.deepEqual([job.task, job.config.quality], ["declip", "fast"]);
  assert.equal((await server.get(`/v1/files/${job.inputs.audio}`)).name, name);

  await user.pick("Separate");
  await page.getByLabel("Name of the source").first().fill("<img src=x>");
  await user.drag(0.1, 0.5);
  await user.button("Run separate").click();
  assert.match(await page.locator(".cards").getByRole("alert").innerText(), /"<img src=x>" would be unsafe/);
  assert.equal(await page.locator("main img").count(), 0);
});

test("a key is asked for, used for everything, and never shown", async (t) => {
  const user = await visit(t, { withKey: true });
  const { page, key } = user;
  await page.getByLabel("API key").fill("wrong");
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").getByText("unknown or revoked").waitFor();
  await page.getByLabel("API key").fill(key);
  await page.keyboard.press("Enter");

  await user.open(wavFile("take.wav", take));
  await user.run("Repair");
  await page.reload();
  assert.equal((await user.download("Download restored")).bytes.toString("latin1", 0, 4), "RIFF");
  await user.drawn();
  assert.equal(await page.getByRole("alert").count(), 0);
  assert.match(await page.getByLabel("curl command").textContent(), /Bearer \$WAVEMEND_KEY/);
  assert.ok(!(await page.content()).includes(key));

  await user.button("Forget the key").click();
  await page.getByRole("dialog").waitFor();
});
