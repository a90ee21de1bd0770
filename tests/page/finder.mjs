// Uses the page as a person would, through its controls.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { after, afterEach, before, beforeEach, describe } from "node:test";
import { pathToFileURL } from "node:url";
import { BROWSERS, launch } from "./browsers.mjs";
import { finishedDownloads, until, watchDownloads } from "./saved.mjs";
import { filesBelow, pagePath, scratchFolder } from "./scratch.mjs";

export class Finder {
  /** Uncaught errors, and breaches of the page's policy. */
  errors = [];
  timeout = 60_000;

  constructor(browserName) {
    this.browserName = browserName;
  }

  async launch() {
    this.downloadFolder = scratchFolder();
    this.browser = await launch(this.browserName, this.downloadFolder);
    this.page = await this.browser.newPage();
    this.page.on("pageerror", (error) => this.errors.push(error.message));
    this.page.on("console", (line) => {
      if (/Content.Security.Policy/.test(line.text())) this.errors.push(line.text());
    });
    this.page.on("dialog", (dialog) => {
      if (dialog.type() !== "beforeunload") this.errors.push(`a dialog: ${dialog.message()}`);
      dialog.accept().catch(() => {});
    });
  }

  async load() {
    await this.page.goto(pathToFileURL(pagePath()).href);
    await this.waitFor("#app[data-screen=finding]");
    await this.forgetDownloads();
  }

  async forgetDownloads() {
    for (const name of fs.readdirSync(this.downloadFolder)) fs.rmSync(join(this.downloadFolder, name));
    await this.page.evaluate(`window.downloadSizes ? (downloadSizes.length = 0) : (${watchDownloads})()`);
  }

  has(selector) {
    return this.page.evaluate((selector) => document.querySelector(selector) !== null, selector);
  }

  waitFor(selector) {
    return until(selector, () => this.has(selector), this.timeout);
  }

  isVisible(selector) {
    return this.page.evaluate((selector) => !!document.querySelector(selector)?.checkVisibility(), selector);
  }

  /** The text that is to be seen in each match. */
  texts(selector) {
    return this.page.evaluate((selector) => {
      const visible = [...document.querySelectorAll(selector)].filter((node) => node.checkVisibility());
      return visible.map((node) => node.innerText.replace(/\s+/g, " ").trim());
    }, selector);
  }

  async text(selector) {
    return (await this.texts(selector)).join(" ");
  }

  /** With the mouse, so it fails on what is hidden or covered. */
  async click(selector) {
    const point = await this.page.evaluate((selector) => {
      const node = document.querySelector(selector);
      node.scrollIntoView({ block: "nearest" });
      const { x, y, width, height } = node.getBoundingClientRect();
      const middle = [x + width / 2, y + height / 2];
      return node.contains(document.elementFromPoint(...middle)) && middle;
    }, selector);
    assert.ok(point, `${selector} cannot be clicked`);
    await this.page.mouse.click(...point);
  }

  async press(...keys) {
    for (const key of keys) await this.page.keyboard.press(key);
  }

  async type(selector, text) {
    await this.page.evaluate((selector) => {
      document.querySelector(selector).focus();
      document.querySelector(selector).select();
    }, selector);
    await (text ? this.page.keyboard.type(text) : this.press("Backspace"));
  }

  /** Returns the outcome of what `action` adds. */
  async adding(action) {
    await this.page.evaluate(() => delete document.getElementById("folder-notice").dataset.outcome);
    await action();
    await this.waitFor("#app:not([data-busy]) #folder-notice[data-outcome]");
    return this.page.evaluate(() => document.getElementById("folder-notice").dataset.outcome);
  }

  async choose(selector, ...paths) {
    await (await this.page.$(selector)).uploadFile(...paths);
  }

  addFiles(...paths) {
    return this.adding(() => this.choose("#files-input", ...paths));
  }

  /** Firefox's remote control cannot choose a folder, so there its files are chosen. */
  addFolder(folder) {
    if (this.browserName === "firefox") return this.addFiles(...filesBelow(folder));
    return this.adding(() => this.choose("#folder-input", folder));
  }

  /** Whether the list of files appears. */
  async open(passphrase) {
    if (passphrase) await this.type("#passphrase", passphrase);
    await this.click("#open");
    await this.waitFor("#app:not([data-busy])");
    return this.has("#app[data-screen=choosing]");
  }

  async openFolders(folders, passphrase) {
    for (const folder of folders) assert.equal(await this.addFolder(folder), "added");
    assert.ok(await this.open(passphrase), await this.text("#open-notice"));
  }

  /** The selector of the row with this name. */
  async row(name) {
    const id = await this.page.evaluate((name) => {
      const rows = [...document.querySelectorAll("[role=treeitem]")];
      return rows.find((row) => row.querySelector(".name").textContent === name)?.id;
    }, name);
    assert.ok(id, `no row shows ${name}`);
    return `#${id}`;
  }

  async select(name) {
    await this.click(`${await this.row(name)} .box`);
  }

  async downloads() {
    const sizes = await this.page.evaluate(() => window.downloadSizes);
    return finishedDownloads(this.downloadFolder, sizes, this.timeout);
  }

  /** Waits for the last screen, and for its downloads. */
  async result() {
    await this.waitFor("#app[data-screen=result]");
    const verdict = await this.page.evaluate(() => document.getElementById("result").dataset.verdict);
    return { verdict, downloads: await this.downloads() };
  }

  async save(button = "#save-downloads") {
    await this.forgetDownloads();
    await this.click(button);
    return this.result();
  }

  /** The names that the last screen lists under this kind. */
  named(kind) {
    return this.texts(`#result [data-kind=${kind}] li`);
  }
}

/** Defines tests once for each browser. Each starts on a freshly loaded page. */
export function inBrowsers(define, names = BROWSERS) {
  for (const name of names) {
    describe(name, () => {
      const finder = new Finder(name);
      before(() => finder.launch());
      beforeEach(() => finder.load());
      afterEach(() => assert.deepEqual(finder.errors.splice(0), []));
      after(() => finder.browser?.close());
      define(finder);
    });
  }
}
