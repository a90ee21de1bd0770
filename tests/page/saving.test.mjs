// The third step: downloads, folders, losses and stopping.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { it } from "node:test";
import { inBrowsers } from "./finder.mjs";
import { FROZEN } from "./frozen.mjs";
import { savedSums } from "./saved.mjs";
import { noise, pack, rot, scratchFolder, sumsOf } from "./scratch.mjs";

const SMALL = Object.fromEntries(
  [40_000, 40_000, 40_000, 300_000, 0, 40_000].map((size, n) => [`small/in/${n}`, noise(size, `${n}`)]),
);
const small = pack(SMALL, 1);

// The film is damaged near its end, when most of it has been written.
const INTACT = { "films/a.txt": "before", "films/c.mov": noise(18e6, "c"), "films/d.txt": "after" };
const films = pack({ ...INTACT, "films/b.mov": noise(30e6, "b") }, 2, "--need", "1", "--no-compress");
rot(join(films[0], "films.piece1"), 0.5);

/** The reader is told to wait at this file until the stop button is pressed. */
function stallAt(finder, destinationClass, path) {
  return finder.page.evaluate(`{
    const { file } = ${destinationClass}.prototype;
    ${destinationClass}.prototype.file = async function (...args) {
      if (args[0] === ${JSON.stringify(path)}) {
        document.body.dataset.stalled = "";
        await new Promise((resolve) => document.getElementById("cancel").addEventListener("click", resolve));
      }
      return file.apply(this, args);
    };
  }`);
}

inBrowsers((finder) => {
  it("splits a download into ZIP files of bounded size", async () => {
    await finder.openFolders(small);
    await finder.page.evaluate("ZipDownloads.partSize = 100_000");
    const { verdict, downloads } = await finder.save();
    assert.equal(verdict, "complete");
    assert.deepEqual(savedSums(downloads), sumsOf(SMALL));
    assert.deepEqual(downloads.map((path) => fs.statSync(path).size > 100_000), [false, false, true, false]);
    assert.deepEqual(await finder.texts("#result-summary li"), downloads.map((path) => basename(path)));
  });

  it("names a lost file, saves nothing of it, and gets it from a further drive", async () => {
    await finder.openFolders([films[0]]);
    const { verdict, downloads } = await finder.save();
    assert.equal(verdict, "incomplete");
    assert.deepEqual(await finder.named("lost"), ["films/b.mov"]);
    assert.deepEqual(savedSums(downloads), sumsOf(INTACT));

    await finder.forgetDownloads();
    await finder.click("#save-report");
    assert.match(fs.readFileSync((await finder.downloads())[0], "utf8"), /Could not be restored\n.*\n\nfilms\/b\.mov/);

    await finder.click("#add-drive");
    await finder.openFolders([films[1]]);
    await finder.select("b.mov");
    const second = await finder.save();
    assert.equal(second.verdict, "complete");
    assert.deepEqual(savedSums(second.downloads), sumsOf({ "b.mov": noise(30e6, "b") }));
  });

  it("leaves nothing of many large files that were discarded", async () => {
    await finder.page.evaluate(`(async () => {
      const zips = new ZipDownloads("test");
      for (let number = 0; number < 5; number++) {
        const lost = await zips.file("lost " + number, 30e6, null);
        for (let count = 0; count < 5; count++) await lost.write(new Uint8Array(4e6));
        await lost.discard();
        const kept = await zips.file("kept " + number, 1, null);
        await kept.write(Uint8Array.of(48 + number));
        await kept.close();
      }
      await zips.finish(false);
    })()`);
    const kept = Object.fromEntries([0, 1, 2, 3, 4].map((number) => [`kept ${number}`, `${number}`]));
    assert.deepEqual(savedSums(await finder.downloads()), sumsOf(kept));
  });

  it("downloads nothing for a single file that is lost", async () => {
    await finder.openFolders([films[0]]);
    await finder.select("b.mov");
    assert.deepEqual(await finder.save(), { verdict: "incomplete", downloads: [] });
  });

  it("names what a browser cannot make, and what it renamed", async () => {
    await finder.openFolders([join(FROZEN, "v1/exact")]);
    await finder.save();
    assert.deepEqual(await finder.named("link"), ["tree/link (points to sub/text)"]);
    assert.deepEqual(await finder.named("special"), ["tree/fifo"]);
    assert.match(`${await finder.named("renamed")}`, /^tree\/odd.*name → odd.*name$/);
  });

  it("stops when asked, and can then start again", async () => {
    await finder.openFolders([films[1]]);
    await stallAt(finder, "ZipDownloads", "films/b.mov");
    await finder.click("#save-downloads");
    await finder.waitFor("[data-stalled]");
    assert.ok(await finder.isVisible("#progress"));
    await finder.click("#cancel");
    assert.deepEqual(await finder.result(), { verdict: "cancelled", downloads: [] });
    assert.match(await finder.text("#result-summary"), /No files were saved/);
    assert.deepEqual((await finder.named("not-reached")).sort(), ["a.txt", "b.mov", "c.mov", "d.txt"].map((name) => `films/${name}`));

    await finder.click("#back-to-files");
    await finder.select("d.txt");
    assert.deepEqual(savedSums((await finder.save()).downloads), sumsOf({ "d.txt": "after" }));
  });

  it("calls no file saved that was in a download which the browser could not keep", async () => {
    await finder.openFolders(small);
    await finder.page.evaluate(() => (Response.prototype.blob = () => Promise.reject(new Error("no room"))));
    assert.deepEqual(await finder.save(), { verdict: "incomplete", downloads: [] });
    assert.match(await finder.text("#result-summary"), /No files were saved.*free space/);
  });

  if (finder.browserName === "chromium") folderTestsInChromium(finder);
  else folderTestsInFirefox(finder);
});

function folderTestsInChromium(finder) {
  it("points to the downloads if no folder is chosen", async () => {
    await finder.openFolders(small);
    await finder.page.evaluate(() => {
      window.showDirectoryPicker = () => Promise.reject(new DOMException("closed", "AbortError"));
    });
    await finder.click("#save-folder");
    await finder.waitFor("#save-notice p");
    assert.match(await finder.text("#save-notice"), /No folder was chosen.*Save to Downloads/);
  });
}

// No headless browser shows the folder dialog. Firefox's private file system gives a real handle.
function folderTestsInFirefox(finder) {
  const offerFolder = () =>
    finder.page.evaluate(async (name) => {
      window.picked = await (await navigator.storage.getDirectory()).getDirectoryHandle(name, { create: true });
      window.showDirectoryPicker = async () => window.picked;
    }, basename(scratchFolder()));

  const sumsInFolder = () =>
    finder.page.evaluate(async () => {
      const sums = {};
      const visit = async (folder, prefix) => {
        for await (const [name, handle] of folder) {
          if (handle.kind === "directory") {
            await visit(handle, `${prefix}${name}/`);
          } else {
            const digest = await crypto.subtle.digest("SHA-256", await (await handle.getFile()).arrayBuffer());
            sums[prefix + name] = [...new Uint8Array(digest)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
          }
        }
      };
      await visit(window.picked, "");
      return sums;
    });

  const below = (folder, files) =>
    sumsOf(Object.fromEntries(Object.entries(files).map(([path, contents]) => [`${folder}/${path}`, contents])));

  it("saves into a new folder each time", async () => {
    await offerFolder();
    await finder.openFolders(small);
    assert.deepEqual(await finder.save("#save-folder"), { verdict: "complete", downloads: [] });
    await finder.click("#back-to-files");
    await finder.save("#save-folder");
    assert.match(await finder.text("#result-summary"), /Restored small \(2\)/);
    assert.deepEqual(await sumsInFolder(), { ...below("Restored small", SMALL), ...below("Restored small (2)", SMALL) });
  });

  it("leaves nothing of a lost file in the folder", async () => {
    await offerFolder();
    await finder.openFolders([films[0]]);
    assert.equal((await finder.save("#save-folder")).verdict, "incomplete");
    assert.deepEqual(await sumsInFolder(), below("Restored films", INTACT));
  });

  it("keeps only whole files in the folder when stopped", async () => {
    await offerFolder();
    await finder.openFolders([films[1]]);
    await stallAt(finder, "FolderDestination", "films/b.mov");
    await finder.click("#save-folder");
    await finder.waitFor("[data-stalled]");
    await finder.click("#cancel");
    assert.equal((await finder.result()).verdict, "cancelled");
    assert.deepEqual(await sumsInFolder(), below("Restored films", { "films/a.txt": "before" }));
  });

  it("downloads a file whose name is refused, and names one that cannot be written", async () => {
    await offerFolder();
    await finder.page.evaluate(() => {
      const { getFileHandle } = FileSystemDirectoryHandle.prototype;
      const { createWritable } = FileSystemFileHandle.prototype;
      FileSystemDirectoryHandle.prototype.getFileHandle = function (name, options) {
        return name === "1" ? Promise.reject(new TypeError("refused")) : getFileHandle.call(this, name, options);
      };
      FileSystemFileHandle.prototype.createWritable = function () {
        return this.name === "5" ? Promise.reject(new Error("failed")) : createWritable.call(this);
      };
    });
    await finder.openFolders(small);
    const { verdict, downloads } = await finder.save("#save-folder");
    const rest = Object.entries(SMALL).filter(([path]) => !/[15]$/.test(path));
    assert.equal(verdict, "incomplete");
    assert.match(await finder.text("#result-summary"), /^5 files/);
    assert.deepEqual([await finder.named("diverted"), await finder.named("not-saved")], [["small/in/1"], ["small/in/5"]]);
    assert.deepEqual(savedSums(downloads), sumsOf({ "small/in/1": SMALL["small/in/1"] }));
    assert.deepEqual(await sumsInFolder(), below("Restored small", Object.fromEntries(rest)));
  });
}
