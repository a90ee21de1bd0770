// Measures the restore page. Linux only, as it reads /proc.
//
//   TERCET=target/release/tercet node tests/page/measure.mjs [--gigabytes 6] [--files 100000]
//     [--browser chromium|firefox] [--only restore|list|passphrase]
//
// The restore takes 3.5 times its size in $TMPDIR. Its time runs from the click until the browser
// has finished the last download.

import assert from "node:assert/strict";
import { createCipheriv, createHash } from "node:crypto";
import * as fs from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BROWSERS } from "./browsers.mjs";
import { Finder } from "./finder.mjs";
import { savedSums } from "./saved.mjs";
import { pack, scratchFolder, tercet, writeFiles } from "./scratch.mjs";

const { values: options } = parseArgs({
  options: Object.fromEntries(["gigabytes", "files", "browser", "only"].map((name) => [name, { type: "string" }])),
});

const secondsSince = (start) => (performance.now() - start) / 1000;

/** Returns the SHA-256 of the file. */
function writeNoise(path, size, seed) {
  const cipher = createCipheriv("aes-128-ctr", Buffer.alloc(16, `${seed},`), Buffer.alloc(16));
  const [hash, zeros, file] = [createHash("sha256"), Buffer.alloc(4 << 20), fs.openSync(path, "w")];
  for (let left = size; left > 0; left -= zeros.length) {
    const bytes = cipher.update(zeros.subarray(0, left));
    hash.update(bytes);
    fs.writeFileSync(file, bytes);
  }
  fs.closeSync(file);
  return hash.digest("hex");
}

/** In MB, of a process and all below it. Pages that they share count once. */
function memoryOf(pid) {
  try {
    const own = /^Pss:\s+(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/smaps_rollup`, "utf8"))[1] * 1.024e-3;
    const lists = fs.readdirSync(`/proc/${pid}/task`).map((task) => {
      try {
        return fs.readFileSync(`/proc/${pid}/task/${task}/children`, "utf8");
      } catch {
        return "";
      }
    });
    return (lists.join(" ").match(/\d+/g) ?? []).reduce((sum, child) => sum + memoryOf(child), own);
  } catch {
    return 0;
  }
}

async function inEachBrowser(measure) {
  for (const name of options.browser ? [options.browser] : BROWSERS) {
    const finder = new Finder(name);
    finder.timeout = 3_600_000;
    await finder.launch();
    try {
      await finder.load();
      console.log(`  ${await finder.browser.version()}: ${await measure(finder)}`);
    } finally {
      await finder.browser.close();
      fs.rmSync(finder.downloadFolder, { recursive: true });
    }
  }
}

async function restore() {
  const total = Number(options.gigabytes ?? 6) * 1e9;
  const folder = scratchFolder();
  const sizes = [Math.round((total * 5) / 6), ...Array(250).fill(Math.round(total / 6 / 250))];
  fs.mkdirSync(join(folder, "data"));
  const sums = Object.fromEntries(sizes.map((size, n) => [`data/${n}`, writeNoise(join(folder, `data/${n}`), size, n)]));
  tercet(folder, "pack", "data", "--parity", "1", "-o", "set");
  fs.rmSync(join(folder, "data"), { recursive: true });
  fs.rmSync(join(folder, "set/data.core"));

  const unpackSeconds = [1, 2, 3].map(() => {
    const start = performance.now();
    tercet(folder, "unpack", "set", "-o", "out");
    const seconds = secondsSince(start);
    fs.rmSync(join(folder, "out"), { recursive: true });
    return seconds;
  });
  const median = [...unpackSeconds].sort((a, b) => a - b)[1];
  console.log(`${total / 1e9} GB, with one file of ${(sizes[0] / 1e9).toFixed(1)} GB and the core missing`);
  console.log(`  tercet unpack: ${median.toFixed(1)} s, the median of ${unpackSeconds.map((s) => s.toFixed(1)).join(", ")}`);

  await inEachBrowser(async (finder) => {
    await finder.openFolders([join(folder, "set")]);
    const sample = () => Math.round(memoryOf(finder.browser.process().pid));
    const memory = [sample()];
    const sampler = setInterval(() => memory.push(sample()), 1000);
    const start = performance.now();
    const { verdict, downloads } = await finder.save().finally(() => clearInterval(sampler));
    const seconds = secondsSince(start);
    assert.equal(verdict, "complete", await finder.text("#result"));
    assert.deepEqual(savedSums(downloads), sums);
    const tenth = (n) => memory.slice(Math.floor((n * memory.length) / 10), Math.ceil(((n + 1) * memory.length) / 10));
    const course = Array.from({ length: 10 }, (_, n) => Math.max(...tenth(n)));
    return (
      `${seconds.toFixed(1)} s, ${(seconds / median).toFixed(1)} times as long, every byte right\n` +
      `    memory in MB: ${memory[0]} before, ${Math.max(...memory)} at most, in each tenth ${course.join(" ")}`
    );
  });
  fs.rmSync(folder, { recursive: true });
}

/** From the click until the list is drawn. */
async function secondsToOpen(finder, passphrase) {
  if (passphrase) await finder.type("#passphrase", passphrase);
  const start = performance.now();
  assert.ok(await finder.open());
  await finder.page.evaluate(() => new Promise(requestAnimationFrame));
  return `${secondsSince(start).toFixed(2)} s`;
}

async function list() {
  const count = Number(options.files ?? 100_000);
  const paths = Array.from({ length: count }, (_, n) => `photos/album ${Math.floor(n / 500)}/IMG_${n}.jpg`);
  const [drive] = pack(Object.fromEntries(paths.map((path) => [path, path])), 1);
  console.log(`A list of ${count} files`);
  await inEachBrowser(async (finder) => {
    await finder.addFolder(drive);
    const opening = await secondsToOpen(finder);
    let start = performance.now();
    await finder.type("#search", "7");
    assert.match(await finder.text("#search-result"), /found/);
    const searching = secondsSince(start);
    start = performance.now();
    const { downloads } = await finder.save();
    const saving = secondsSince(start);
    assert.equal(Object.keys(savedSums(downloads)).length, count);
    return `appears in ${opening}, first search ${searching.toFixed(2)} s, all saved in ${saving.toFixed(1)} s`;
  });
}

async function passphrase() {
  const [folder, words] = [scratchFolder(), "a sample passphrase"];
  writeFiles(folder, { words });
  const [drive] = pack({ "notes/a": "a" }, 1, "--passphrase-file", join(folder, "words"));
  console.log("A passphrase at the default costs");
  await inEachBrowser(async (finder) => {
    await finder.addFolder(drive);
    return secondsToOpen(finder, words);
  });
}

console.log(`${cpus().length} cores, ${cpus()[0].model}`);
for (const [name, measure] of Object.entries({ passphrase, list, restore })) {
  if (!options.only || options.only === name) await measure();
}
