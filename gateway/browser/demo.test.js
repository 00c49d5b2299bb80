// The demo, as a new user meets it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Rig, eventually } from "./rig.js";

/** Opens a block's faceplate from the list. */
async function choose(page, tag) {
  await page.getByRole("region", { name: "Blocks" }).locator(`[data-key="${tag}"]`).click();
  await page.getByRole("complementary").getByRole("heading", { name: tag }).waitFor();
}

/** Types a value into the dialog behind a faceplate's button, up to its confirmation. */
async function propose(page, parameter, value) {
  await page.getByRole("button", { name: `Set ${parameter}` }).click();
  await page.getByLabel("New value").fill(value);
  await page.keyboard.press("Enter");
}

async function confirm(page) {
  await page.getByRole("button", { name: "Confirm" }).click();
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

/** The latest value of a pen, from the trend's legend. */
async function pen(page, name) {
  return parseFloat(await page.locator(".u-series", { hasText: name }).locator(".u-value").textContent());
}

/** How far up the upper panel's plot the process value's pen has ink at the right edge, from 0 to 1. */
function inkHeight(page) {
  return page.evaluate(() => {
    const [canvas, plot] = [document.querySelector(".uplot canvas"), document.querySelector(".u-over")];
    const [x, y, height] = [plot.offsetLeft + plot.offsetWidth - 3, plot.offsetTop, plot.offsetHeight];
    const { data } = canvas.getContext("2d").getImageData(x, y, 1, height);
    const isBlue = (row) => data[4 * row + 3] > 100 && data[4 * row + 2] > data[4 * row] + 50;
    const row = [...Array(height).keys()].find(isBlue);
    return row === undefined ? NaN : 1 - row / height;
  });
}

test("a setpoint is changed, the transmitter fails, and the alarm is acknowledged", async (context) => {
  const rig = new Rig();
  context.after(() => rig.close());
  const demo = await rig.start(/http:\S+/, "demo", "--for", "5m");
  const page = await rig.open(demo.found);
  const plate = page.getByRole("complementary");
  const box = (tag) => page.locator(`.box[data-key="${tag}"]`);
  await box("AO1").getByText("Cas", { exact: true }).waitFor();
  await box("PID1").getByText("Auto").waitFor();
  assert.ok(!page.url().includes("token"), "the token must leave the address");
  await eventually("a healthy plant has no colour", async () => (await page.locator(".mark").count()) === 0);

  // Nothing is written without a confirmation, and a refusal says why.
  await propose(page, "SP", "55");
  await page.getByText("Change from 50.00 degC to 55 degC?").waitFor();
  await page.getByRole("button", { name: "Cancel" }).click();
  await propose(page, "SP", "99");
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").getByText("keep it from 40 (SP_LO_LIM) to 60").waitFor();
  await page.keyboard.press("Escape");
  assert.equal(await rig.run("get", "PID1.SP"), "50");

  // A step of 10 degC is half the span, so with a gain of 2 the output goes to its limit. The temperature follows.
  const [output, temperature] = [await pen(page, "PID1.OUT"), await pen(page, "PID1.PV")];
  assert.ok(output < 100);
  await propose(page, "SP", "60");
  await confirm(page);
  assert.equal(await rig.run("get", "PID1.SP"), "60");
  await eventually("the trend has the step", async () => (await pen(page, "PID1.SP")) === 60);
  await eventually("the trend has the output", async () => (await pen(page, "PID1.OUT")) === 100);
  const ink = await eventually("the pen is drawn", () => inkHeight(page));
  await eventually("the trend has the response", async () => (await pen(page, "PID1.PV")) > temperature + 2);
  await eventually("the pen rises", async () => (await inkHeight(page)) > ink + 0.04);

  const plot = await page.locator(".u-over").first().boundingBox();
  await page.mouse.move(plot.x + 0.8 * plot.width, plot.y + 20);
  await page.mouse.down();
  await page.mouse.move(plot.x + 0.95 * plot.width, plot.y + 20, { steps: 3 });
  await page.mouse.up();
  await page.getByRole("button", { name: "Back to live" }).click();

  await choose(page, "FAULT");
  await propose(page, "SP_D", "1");
  await confirm(page);
  await box("AO1").getByText("! LO").waitFor();
  await page.locator('.wire.bad[data-key="PID1.IN"]').getByText("BAD", { exact: true }).waitFor();
  await page.locator('.wire.fault[data-key="AO1.CAS_IN"]').getByText("FAULT", { exact: true }).waitFor();
  await box("AO1").click();
  await plate.locator('.gauge[data-key="OUT"]').getByText("10.00").waitFor();
  await plate.getByText("because AI1 is Bad: sensor failure in TIT_301").waitFor();

  await page.getByRole("link", { name: /^Alarms/ }).click();
  const alarm = page.locator('tr[data-key="PID1.BLOCK"]');
  await alarm.getByText("Active, unacknowledged").waitFor();
  await alarm.getByRole("button", { name: "Acknowledge" }).click();
  await alarm.getByText("Active, acknowledged").waitFor();
  assert.equal(await rig.run("get", "PID1.BLOCK_ALM.UNACKNOWLEDGED"), "acknowledged");

  await page.getByRole("link", { name: "Segments" }).click();
  await page.getByRole("row", { name: /0x14 TIT_301 Running/ }).waitFor();
  await page.locator(".timeline .slot", { hasText: "PID1: 70 ms from 140 ms, every 500 ms" }).waitFor();
  await page.getByRole("link", { name: "Timing" }).click();
  await page.getByRole("heading", { name: "Latency of rig" }).waitFor();

  await page.getByRole("link", { name: "Events" }).click();
  await page.getByRole("row", { name: /Write PID1.SP 50 → 60 .*operator/ }).waitFor();

  // The demo's server ends with it, however it ends.
  await rig.kill(demo.child);
  await page.getByRole("heading", { name: "CONNECTION LOST" }).waitFor();
});
