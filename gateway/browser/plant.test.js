// A large plant behind a server of its own.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Rig } from "./rig.js";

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

test("10,000 blocks are searched and operated, and a dead controller is unmistakable", async (context) => {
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

  await rig.kill(controller.child);
  await page.getByRole("heading", { name: "NO CONTROLLER" }).waitFor();
  assert.equal(await page.title(), "NO CONTROLLER");
  await run();
  await page.locator("#outage").waitFor({ state: "hidden" });
  await plate.locator('.gauge[data-key="IN"]').getByText("99.00").waitFor();
});
