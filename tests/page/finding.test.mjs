// The first step: drives, archives and the passphrase.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { inBrowsers } from "./finder.mjs";
import { FROZEN } from "./frozen.mjs";
import { savedSums } from "./saved.mjs";
import { filesBelow, noise, pack, pagePath, scratchFolder, sumsOf, writeFiles } from "./scratch.mjs";

const PHOTOS = { "photos/beach.jpg": noise(50_000, "beach"), "photos/garden.jpg": noise(9_000, "garden") };
const LETTERS = { "letters/first.txt": "one", "letters/second.txt": "two" };
const labels = (...texts) => texts.flatMap((text) => ["--label", text]);
const drives = pack(PHOTOS, 3, "--need", "2", "--message", "These are for you.", ...labels("red", "green", "blue"));
const [letters] = pack(LETTERS, 1);
const LOCKED = join(FROZEN, "v1/exact-passphrase");
const passphrase = fs.readFileSync(join(FROZEN, "v1/passphrase.txt"), "utf8").trimEnd();

const MARKUP = "<img src=x onerror=alert(1)><b id=made>";
const SCRIPT = "</script><script>alert(2)</script>";
const HOSTILE = { [`${MARKUP}/${MARKUP}.txt`]: "one", [`${MARKUP}/photo\u202egpj.exe`]: "two" };
const hostile = pack(HOSTILE, 2, "--need", "1", "--message", SCRIPT + MARKUP, ...labels(MARKUP, SCRIPT));
const JARGON = /\b(shards?|parity|pieces?|sets?|manifests?|volumes?)\b/i;

inBrowsers((finder) => {
  it("says with one drive what the archive is, and what else it takes", async () => {
    assert.match(await finder.text("body"), /Nothing leaves this computer/);
    assert.equal(await finder.addFolder(drives[2]), "added");
    assert.equal(await finder.text("#message-text"), "These are for you.");
    assert.match(await finder.text("#archive"), /“photos” Made on \d+ \w+ 2\d{3} You need 1 more drive\. Any one of the others/);
    assert.deepEqual(await finder.texts("#drives li"), ["red Not added yet", "green Not added yet", "blue Added"]);
    assert.equal(await finder.isVisible("#open"), false);
    assert.doesNotMatch(await finder.text("body"), JARGON);

    await finder.openFolders([drives[0]]);
    assert.doesNotMatch(await finder.text("body"), JARGON);
    assert.deepEqual(savedSums((await finder.save()).downloads), sumsOf(PHOTOS));
    assert.doesNotMatch(await finder.text("body"), JARGON);
  });

  it("explains a wrong, repeated or empty folder, and loses no progress", async () => {
    const wrong = scratchFolder();
    writeFiles(wrong, { "shopping.txt": "milk" });
    await finder.addFolder(drives[0]);
    for (const [folder, words] of [
      [wrong, /holds no part of an archive.*before is kept/],
      [drives[0], /only what you have already added/],
    ]) {
      await finder.addFolder(folder);
      assert.match(await finder.text("#folder-notice"), words);
    }
    await finder.choose("#folder-input", ...(finder.browserName === "firefox" ? [] : [scratchFolder()]));
    await finder.page.waitForFunction(() => /is empty/.test(document.getElementById("folder-notice").innerText));
    assert.match(await finder.text("#archive-state"), /1 more drive/);
    await finder.openFolders([drives[1]]);
  });

  it("takes files under any name, deep in a folder", async () => {
    const folder = scratchFolder();
    const [first, second] = [1, 3].map((n) => fs.readFileSync(join(drives[n - 1], `photos.piece${n}`)));
    writeFiles(folder, { "copy/of/FILE0001.CHK": second, "holiday.jpg": first });
    await finder.openFolders([folder]);
    assert.deepEqual(savedSums((await finder.save()).downloads), sumsOf(PHOTOS));
  });

  it("lets the finder choose among archives", async () => {
    for (const folder of [drives[0], letters, drives[1]]) await finder.addFolder(folder);
    for (const [name, files] of [["letters", LETTERS], ["photos", PHOTOS]]) {
      const choices = await finder.texts("#archives label");
      assert.equal(choices.length, 2);
      await finder.click(`#archives label:nth-child(${choices.findIndex((text) => text.startsWith(name)) + 1})`);
      assert.equal(await finder.isVisible("#message"), name === "photos");
      assert.ok(await finder.open());
      assert.deepEqual(savedSums((await finder.save()).downloads), sumsOf(files));
      await finder.click("#back-to-files");
      await finder.click("#back-to-drives");
    }
  });

  it("asks again after a wrong passphrase, and not after the right one", async () => {
    await finder.addFolder(LOCKED);
    assert.equal(await finder.open(), false);
    assert.match(await finder.text("#open-notice"), /type the passphrase/);
    assert.equal(await finder.open("wrong"), false);
    assert.match(await finder.text("#open-notice"), /does not open the archive/);
    assert.ok(await finder.open(passphrase));
    await finder.click("#back-to-drives");
    assert.ok(await finder.open());
  });

  it("takes the passphrase from a file that Windows wrote", async () => {
    const folder = scratchFolder();
    writeFiles(folder, { "key.txt": Buffer.from(`\ufeff${passphrase}\r\n`, "utf16le") });
    await finder.addFolder(LOCKED);
    await finder.choose("#passphrase-file", join(folder, "key.txt"));
    await finder.waitFor("#app[data-screen=choosing]");
    assert.match(await finder.text("#selection"), /7 files/);
  });

  it("shows hostile names, labels and messages as text", async () => {
    const assertOnlyText = async () => assert.equal(await finder.has("img, #made, #app script"), false);
    await finder.addFolder(hostile[0]);
    assert.equal(await finder.text("#message-text"), SCRIPT + MARKUP);
    assert.deepEqual(await finder.texts("#drives bdi"), [MARKUP, SCRIPT]);
    await assertOnlyText();
    assert.ok(await finder.open());
    await finder.row(`${MARKUP}.txt`);
    assert.doesNotMatch(await finder.text("#tree"), /\u202e/);
    await assertOnlyText();
    const { downloads } = await finder.save();
    assert.deepEqual(Object.values(savedSums(downloads)).sort(), Object.values(sumsOf(HOSTILE)).sort());
    await assertOnlyText();
  });

  it("tells a browser that lacks something what to use", async () => {
    assert.equal(await finder.isVisible("#unsupported"), false);
    const page = await finder.browser.newPage();
    await page.evaluateOnNewDocument(() => delete window.DecompressionStream);
    await page.goto(pathToFileURL(pagePath()).href);
    await page.waitForSelector("#unsupported-detail:not(:empty)");
    assert.match(await page.evaluate(() => document.body.innerText), /up-to-date Chrome, Edge, Firefox or Safari/);
    await page.close();
  });

  // Only Chromium's remote control can do these.
  if (finder.browserName !== "chromium") return;

  it("tells a browser without scripts what to use", async () => {
    const page = await finder.browser.newPage();
    await page.setJavaScriptEnabled(false);
    await page.goto(pathToFileURL(pagePath()).href);
    assert.match(await page.evaluate(() => document.body.innerText), /with JavaScript switched on/);
    await page.close();
  });

  it("opens the folder dialog with its button", async () => {
    const [dialog] = await Promise.all([finder.page.waitForFileChooser(), finder.click("#choose-folder")]);
    assert.equal(await finder.adding(() => dialog.accept([drives[0]])), "added");
    assert.match(await finder.text("#folder-notice"), /“drive1” was added/);
  });

  it("takes a folder and loose files that are dropped together", async () => {
    const session = await finder.page.createCDPSession();
    const data = { items: [], files: [drives[0], ...filesBelow(drives[1])], dragOperationsMask: 1 };
    const outcome = await finder.adding(async () => {
      for (const type of ["dragEnter", "dragOver", "drop"]) {
        await session.send("Input.dispatchDragEvent", { type, x: 300, y: 300, data });
      }
    });
    assert.equal(outcome, "added added");
    assert.ok(await finder.open());
    assert.deepEqual(savedSums((await finder.save()).downloads), sumsOf(PHOTOS));
  });
});
