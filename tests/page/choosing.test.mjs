// The second step: the tree, search and selection.

import assert from "node:assert/strict";
import { basename } from "node:path";
import { it } from "node:test";
import { inBrowsers } from "./finder.mjs";
import { savedSums } from "./saved.mjs";
import { noise, pack, sha256, sumsOf } from "./scratch.mjs";

const FILES = {
  "home/Photos/Café 2.jpg": noise(2_000, "2"),
  "home/Photos/Café 10.jpg": noise(10_000, "10"),
  "home/Photos/Garden.jpg": noise(1_500_000, "garden"),
  "home/Letters/cafe bill.txt": "paid",
  "home/A note.txt": "hello",
};
const home = pack(FILES, 1);
const many = pack(Object.fromEntries(Array.from({ length: 3000 }, (_, n) => [`many/file ${n}`, `${n}`])), 1);
const only = (pattern) => sumsOf(Object.fromEntries(Object.entries(FILES).filter(([path]) => pattern.test(path))));

inBrowsers((finder) => {
  const names = () => finder.texts("#tree .name");

  it("lists folders first, with sizes and dates", async () => {
    await finder.openFolders(home);
    assert.deepEqual(await names(), ["home", "Letters", "Photos", "A note.txt"]);
    await finder.click(await finder.row("Photos"));
    assert.deepEqual((await names()).slice(3, 6), ["Café 2.jpg", "Café 10.jpg", "Garden.jpg"]);
    assert.match(await finder.text(await finder.row("Garden.jpg")), /^Garden.jpg 1\.5 MB \d+ \w+ 2\d{3}$/);
    assert.equal(await finder.text("#selection"), "Save everything: 5 files, 1.5 MB");
  });

  it("finds a photo by its name, and saves it as itself", async () => {
    await finder.openFolders(home);
    await finder.type("#search", "nowhere");
    assert.match(await finder.text("#search-result"), /No name/);
    await finder.type("#search", "garden");
    assert.deepEqual(await finder.texts("#tree .label"), ["Garden.jpg in home/Photos"]);
    await finder.click(await finder.row("Garden.jpg"));
    const { verdict, downloads } = await finder.save();
    assert.equal(verdict, "complete");
    assert.deepEqual(savedSums(downloads), { "Garden.jpg": sha256(FILES["home/Photos/Garden.jpg"]) });
  });

  it("searches without regard to case and accents, and saves all that it found", async () => {
    await finder.openFolders(home);
    await finder.type("#search", "CAFE");
    assert.equal(await finder.text("#search-result"), "3 names found. Tick what you want to save.");
    await finder.click("#select-found");
    assert.deepEqual(savedSums((await finder.save()).downloads), only(/caf/i));
  });

  it("saves a folder without one of its files", async () => {
    await finder.openFolders(home);
    await finder.select("Photos");
    await finder.click(await finder.row("Photos"));
    await finder.select("Garden.jpg");
    assert.ok(await finder.has(`${await finder.row("Photos")}[aria-checked=mixed]`));
    assert.equal(await finder.text("#selection"), "Save what you selected: 2 files, 12 kB");
    const { downloads } = await finder.save();
    assert.deepEqual(downloads.map((path) => basename(path)), ["Restored home.zip"]);
    assert.deepEqual(savedSums(downloads), only(/Café/));
    await finder.click("#back-to-files");
    await finder.click("#select-none");
    assert.match(await finder.text("#selection"), /everything: 5 files/);
  });

  it("works by keyboard alone", async () => {
    const focused = () => finder.page.evaluate(() => document.activeElement.id);
    const tabTo = async (id) => {
      for (let presses = 0; (await focused()) !== id; presses++) {
        assert.ok(presses < 8, `Tab does not reach #${id}`);
        await finder.press("Tab");
      }
    };
    await tabTo("choose-folder");
    await finder.addFolder(home[0]);
    await finder.press("Enter");
    await finder.waitFor("#app[data-screen=choosing]");
    assert.equal(await focused(), "choosing-title");
    await tabTo("tree");
    await finder.press("ArrowDown", "ArrowDown", "ArrowRight", "ArrowRight", " ", "ArrowLeft", "ArrowLeft", "End", "Enter");
    assert.deepEqual(await names(), ["home", "Letters", "Photos", "A note.txt"]);
    assert.ok(await finder.has(`#tree[aria-activedescendant=${(await finder.row("A note.txt")).slice(1)}]`));
    await tabTo("save-downloads");
    await finder.press("Enter");
    assert.deepEqual(savedSums((await finder.result()).downloads), only(/Café 2|note/));
    assert.equal(await focused(), "result-title");
  });

  it("draws only the rows in view, and reaches them all", async () => {
    await finder.openFolders(many);
    await finder.page.evaluate(() => document.getElementById("tree").scrollTo(0, 1e9));
    await finder.waitFor("[role=treeitem][aria-posinset='3000'][aria-setsize='3000']");
    assert.ok((await names()).length < 30);
    await finder.select("file 2999");
    assert.deepEqual(savedSums((await finder.save()).downloads), { "file 2999": sha256("2999") });
  });

  it("fits a narrow screen", async () => {
    const overflow = () => finder.page.evaluate(() => document.body.scrollWidth - document.documentElement.clientWidth);
    const wide = finder.page.viewport();
    await finder.page.setViewport({ width: 320, height: 640 });
    await finder.addFolder(home[0]);
    const overflows = [await overflow()];
    await finder.open();
    overflows.push(await overflow());
    await finder.save();
    overflows.push(await overflow());
    await finder.page.setViewport(wide);
    assert.deepEqual(overflows, [0, 0, 0]);
  });
});
