// One restore in Safari's engine, through WebDriver, as Puppeteer cannot drive it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { assertDescribedBy, FROZEN } from "./frozen.mjs";
import { finishedDownloads, until, watchDownloads } from "./saved.mjs";
import { pagePath, scratchFolder, writeFiles } from "./scratch.mjs";

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Returns a function that sends a command to a new session. */
async function startWebKit(context, downloads) {
  const [port, home] = [await freePort(), scratchFolder()];
  writeFiles(home, { "user-dirs.dirs": `XDG_DOWNLOAD_DIR="${downloads}"\n` });
  const driver = spawn("xvfb-run", ["--auto-servernum", "WebKitWebDriver", "--host=127.0.0.1", `--port=${port}`], {
    detached: true,
    stdio: "ignore",
    env: { ...process.env, HOME: home, TMPDIR: home, XDG_CONFIG_HOME: home, WEBKIT_DISABLE_COMPOSITING_MODE: "1" },
  });
  context.after(async () => {
    process.kill(-driver.pid);
    await once(driver, "exit");
  });
  const send = async (path, body) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, body && { method: "POST", body: JSON.stringify(body) });
    const { value } = await response.json();
    assert.ok(response.ok, `${path}: ${JSON.stringify(value)}`);
    return value;
  };
  await until("the driver", () => send("/status").catch(() => null));
  const { sessionId } = await send("/session", { capabilities: {} });
  return (path, body = {}) => send(`/session/${sessionId}${path}`, body);
}

test("WebKit restores a set from which a piece is missing", async (context) => {
  const downloads = scratchFolder();
  const send = await startWebKit(context, downloads);
  const run = (script) => send("/execute/sync", { script, args: [] });
  const find = async (selector) => {
    const found = await send("/element", { using: "css selector", value: selector });
    return `/element/${Object.values(found)[0]}`;
  };
  const set = join(FROZEN, "v1/exact-parity");
  const files = fs.readdirSync(set).filter((name) => name !== "tree.core");

  await send("/timeouts", { implicit: 60_000 });
  await send("/url", { url: pathToFileURL(pagePath()).href });
  await find("#app[data-screen=finding]");
  await run(`(${watchDownloads})()`);
  await send(`${await find("#files-input")}/value`, { text: files.map((name) => join(set, name)).join("\n") });
  await send(`${await find("#app:not([data-busy]) #open-form:not([hidden]) #open")}/click`);
  await send(`${await find("[data-screen=choosing] #save-downloads")}/click`);
  await find("#result[data-verdict=complete]");
  assertDescribedBy(await finishedDownloads(downloads, await run("return downloadSizes")), "v1/tree.txt");
});
