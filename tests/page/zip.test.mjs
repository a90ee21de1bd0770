// The ZIP writer at sizes that would take a browser test too long.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { runInThisContext } from "node:vm";
import { readZip } from "./saved.mjs";
import { noise, REPOSITORY, scratchFolder, sha256 } from "./scratch.mjs";

const source = (name) => fs.readFileSync(join(REPOSITORY, "crates/rescue/page/interface", name), "utf8");
const ZipWriter = runInThisContext(`(() => {${source("crc32.js")}${source("zip.js")} return ZipWriter; })()`);
const ZEROS = new Uint8Array(4 << 20);

/** Leaves holes for `ZEROS`, so that gigabytes take no room. */
class SparseSpool {
  size = 0;
  #path = join(scratchFolder(), "test.zip");
  #file = fs.openSync(this.#path, "w");

  async write(chunks) {
    for (const chunk of chunks) {
      if (chunk !== ZEROS) fs.writeSync(this.#file, chunk, 0, chunk.length, this.size);
      this.size += chunk.length;
    }
  }

  async finish() {
    fs.closeSync(this.#file);
    return this.#path;
  }
}

async function add(zip, path, chunks, modified = null) {
  const file = zip.file(path, chunks.reduce((size, chunk) => size + chunk.length, 0), modified);
  for (const chunk of chunks) await file.write(chunk);
  await file.close();
}

test("a size and an offset beyond 4 GiB get ZIP64 fields", async () => {
  const zip = new ZipWriter(new SparseSpool());
  await add(zip, "large", [...Array(1024).fill(ZEROS), noise(5, "end")]);
  await add(zip, "after", [noise(100, "after")]);
  const [large, after] = readZip(await zip.finish());
  assert.equal(large.size, 2 ** 32 + 5);
  assert.equal(after.sha256, sha256(noise(100, "after")));
});

test("more than 65,535 entries get a ZIP64 end record", async () => {
  const zip = new ZipWriter(new SparseSpool());
  for (let number = 0; number < 66_000; number++) await add(zip, `${number}`, []);
  const path = await zip.finish();
  assert.equal(readZip(path).length, 66_000);
  const end = fs.readFileSync(path).subarray(-98);
  assert.deepEqual([end.readUInt32LE(0), end.readBigUInt64LE(32)], [0x06064b50, 66_000n]);
});

test("checksums are right at every length and alignment", async () => {
  const zip = new ZipWriter(new SparseSpool());
  const bytes = noise(100, "checksums");
  for (let at = 0; at < 40; at++) await add(zip, `${at}`, [bytes.subarray(0, at), bytes.subarray(at)]);
  assert.deepEqual(readZip(await zip.finish()).map((entry) => entry.sha256), Array(40).fill(sha256(bytes)));
});

test("names keep their letters, and dates are kept where ZIP can hold them", async () => {
  const zip = new ZipWriter(new SparseSpool());
  await add(zip, "été/写真", [], new Date(2019, 6, 14, 15, 9, 26).getTime());
  await add(zip, "old", [], new Date(1960, 0, 1).getTime());
  await add(zip, "no such day", [], 9e18);
  assert.deepEqual(readZip(await zip.finish()).map(({ path, time }) => [path, time]), [
    ["été/写真", [2019, 7, 14, 15, 9, 26]],
    ["old", [1980, 1, 1, 0, 0, 0]],
    ["no such day", [1980, 1, 1, 0, 0, 0]],
  ]);
});
