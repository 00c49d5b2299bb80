// Other plants than the demo, each behind a server of its own.

import assert from "node:assert/strict";
import { resolve } from "node:path";
import { test } from "node:test";
import { Rig, eventually } from "./rig.js";

const MARKUP = "<img src=x onerror=alert(1)>";

/** Chains of 100 blocks. */
function plant(blocks) {
  const lines = ["format = 1", 'task.T.period = "500ms"'];
  for (let n = 0; n < blocks; n += 1) {
    const [input, description] = [n % 100 ? `"B${n - 1}.OUT"` : n / 100, n === 9950 ? MARKUP : ""];
    lines.push(`block.B${n} = { type = "LL", on = "T", IN = ${input}, TAG_DESC = "${description}" }`);
  }
  return lines.join("\n");
}

test("10,000 blocks are searched, operated and swapped, and a dead controller is unmistakable", async (context) => {
  const rig = new Rig();
  context.after(() => rig.close());
  rig.write("plant.toml", plant(10_000));
  const run = () => rig.start(/is running/, "run", "plant.toml", "--for", "5m");
  const controller = await run();
  const [address, token] = (await rig.start(/http:\S+/, "serve", "--web", "0")).found.split("#token=");
  const page = await rig.open(address);
  const plate = page.getByRole("complementary");
  await page.getByText("1 to 50 of 10,000").waitFor();
  assert.ok((await page.locator("*").count()) < 3000, "the page must not grow with the plant");

  await page.getByLabel("Search blocks").fill("onerror");
  await page.getByRole("link", { name: /B9950/ }).click();
  await plate.getByText(MARKUP).waitFor();
  await page.getByText("These are the 40 blocks nearest to B9950").waitFor();
  assert.ok((await page.locator(".box.chosen title").textContent()).includes(MARKUP));
  assert.equal(await page.locator("img").count(), 0);

  await plate.getByRole("button", { name: "Man" }).click();
  await page.getByLabel("Token").fill("not the token");
  await page.keyboard.press("Enter");
  await page.getByText("the token is not valid").waitFor();
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Confirm" }).click();
  await plate.getByText("! Man").waitFor();

  // A hot swap takes the block that is being looked at.
  rig.write("plant.toml", plant(9950));
  await rig.run("apply", "plant.toml");
  await plate.getByText("Unknown block `B9950`").waitFor();
  await page.goto(`${address}#/trends/B9950.OUT,B9949.OUT`);
  await page.getByRole("alert").getByText("B9950").waitFor();
  await page.locator(".u-series", { hasText: "B9949.OUT" }).waitFor();

  // The last block of a chain is in sight, also after a visit to another tab.
  await page.getByRole("link", { name: "Plant" }).click();
  await page.getByLabel("Search blocks").fill("b9949");
  await page.getByRole("link", { name: /B9949/ }).click();
  await plate.getByRole("heading", { name: "B9949" }).waitFor();
  await page.getByRole("link", { name: "Timing" }).click();
  await page.getByRole("heading", { name: "Latency of T" }).waitFor();
  await page.getByRole("link", { name: "Plant" }).click();
  await eventually("the chosen block is in sight", async () => {
    const [box, canvas] = await Promise.all([".box.chosen", ".canvas"].map((it) => page.locator(it).boundingBox()));
    return box.x >= canvas.x && box.x + box.width <= canvas.x + canvas.width;
  });

  await rig.kill(controller.child);
  await page.getByRole("heading", { name: "NO CONTROLLER" }).waitFor();
  assert.equal(await page.title(), "NO CONTROLLER");
  await run();
  await page.locator("#outage").waitFor({ state: "hidden" });
  await plate.locator('.gauge[data-key="IN"]').getByText("99.00").waitFor();
});

test("a sequence shows its active step, and goes on when its question is answered", async (context) => {
  const rig = new Rig();
  context.after(() => rig.close());
  await rig.start(/is running/, "run", resolve("../examples/distillation/plant.toml"), "--for", "5m");
  const page = await rig.open((await rig.start(/http:\S+/, "serve", "--web", "0")).found);
  await page.getByRole("link", { name: "Sequences" }).click();
  const sequence = page.getByRole("region", { name: "SEQ" });
  const active = sequence.locator('[aria-current="step"]');
  await active.getByText("Stopped").waitFor();
  await rig.run("set", "SEQ.StartSwitch", "1");
  await sequence.getByText("Has the checklist been done?").waitFor();
  await sequence.getByRole("button", { name: "Yes" }).click();
  await page.getByRole("button", { name: "Confirm" }).click();
  await active.getByText("Fill Pot").waitFor();
});
