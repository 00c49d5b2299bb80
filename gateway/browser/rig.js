// Runs the binary in a directory of its own, and a headless Chromium that can reach nothing but loopback.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { chromium } from "playwright-core";

const BINARY = resolve(process.env.FIELDLOOP ?? "../target/debug/fieldloop");
/** It only keeps a broken test from hanging. */
const PATIENCE_MS = 90_000;

export async function eventually(what, condition) {
  for (const began = Date.now(); ; await sleep(50)) {
    const outcome = await condition();
    if (outcome) return outcome;
    assert.ok(Date.now() - began < PATIENCE_MS, `never happened: ${what}`);
  }
}

export class Rig {
  #directory = mkdtempSync(join(tmpdir(), "fieldloop-"));
  #options = {
    cwd: this.#directory,
    env: { ...process.env, FIELDLOOP_RUNTIME_DIR: "run", FIELDLOOP_STATE_DIR: "state" },
  };
  #children = [];
  #browser;
  /** Uncaught errors, breaches of the content security policy, and requests to other servers. */
  #faults = [];

  write(name, text) {
    writeFileSync(join(this.#directory, name), text);
  }

  async run(...words) {
    return (await promisify(execFile)(BINARY, words, this.#options)).stdout.trim();
  }

  /** Starts a command, and waits until it has printed something like `pattern`. */
  async start(pattern, ...words) {
    const child = spawn(BINARY, words, this.#options);
    let printed = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
    this.#children.push(child);
    const found = await eventually(`${words[0]} starts`, () => {
      assert.equal(child.exitCode, null, printed);
      return pattern.exec(printed)?.[0];
    });
    return { child, found };
  }

  async kill(child) {
    if (child.kill("SIGKILL")) await once(child, "exit");
  }

  async open(address, options = {}) {
    this.#browser ??= await chromium.launch({
      executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
      args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
    const page = await this.#browser.newPage({ viewport: { width: 1440, height: 860 }, ...options });
    page.setDefaultTimeout(PATIENCE_MS);
    page.on("pageerror", (error) => this.#faults.push(error.stack));
    page.on("console", (line) => line.text().includes("Content Security Policy") && this.#faults.push(line.text()));
    page.on(
      "request",
      (request) => request.url().startsWith(new URL(address).origin) || this.#faults.push(request.url()),
    );
    await page.goto(address);
    return page;
  }

  async close() {
    await this.#browser?.close();
    await Promise.all(this.#children.map((child) => this.kill(child)));
    rmSync(this.#directory, { recursive: true });
    assert.deepEqual(this.#faults, []);
  }
}
