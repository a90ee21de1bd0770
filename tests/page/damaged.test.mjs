// Randomly damaged sets, through the page's reader and through `tercet unpack`. Set TERCET_CASES for
// another count, and TERCET_SEED for another first case.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { createCipheriv } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, test } from "node:test";

import { chosenFiles, open, readerOf, restore } from "./node-reader.mjs";

const CASES = Number(process.env.TERCET_CASES ?? 2000);
const FIRST_SEED = Number(process.env.TERCET_SEED ?? 0);
const MIB = 1 << 20;

const root = fs.mkdtempSync(join(fs.existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "tercet-damaged-"));
after(() => fs.rmSync(root, { recursive: true }));

function noise(len, seed) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed);
  return createCipheriv("aes-128-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(len));
}

/** Gives a function that draws a number below its argument. */
function randomOf(seed) {
  const bytes = noise(4096, seed);
  let at = 0;
  return (limit) => bytes.readUInt32LE((at += 4)) % Math.max(limit, 1);
}

function write(path, bytes) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, bytes);
}

function filesIn(folder) {
  const paths = fs.existsSync(folder) ? chosenFiles(folder).map(({ path }) => path) : [];
  return new Map(paths.sort().map((path) => [path, fs.readFileSync(join(folder, path))]));
}

function tercet(words, input) {
  const ran = spawnSync(process.env.TERCET, words.split(" "), { cwd: root, input });
  assert.equal(ran.status, 0, String(ran.stderr));
}

/** Each set as its files, with the files that it should restore. */
function packSets() {
  for (let number = 0; number < 6; number++) write(join(root, `small/t/${number % 2}/${number}`), noise(number * 9000, number));
  fs.linkSync(join(root, "small/t/1/3"), join(root, "small/t/link"));
  // These fill three shards, and compress to a few blocks each.
  for (const [name, len] of [["a", 1], ["b", 3.5], ["c", 0.1], ["d", 4]]) {
    write(join(root, "large/t", name), Buffer.alloc(Math.floor(len * MIB), noise(30_000, name.charCodeAt(0))));
  }
  fs.linkSync(join(root, "large/t/b"), join(root, "large/t/link"));
  write(join(root, "large/t/holes"), "start");
  fs.truncateSync(join(root, "large/t/holes"), MIB);
  const layouts = [
    ["small", ""],
    ["small", "--parity 1"],
    ["small", "--parity 2 --no-seal"],
    ["small", "--need 2 --parity 1 --volume-size 64000"],
    ["small", "--need 3 --parity 2 --scheme binomial"],
    ["small", "--scheme binomial2 --rounds 2 --parity 1"],
    ["small", "--scheme mv2 --width 11 --recovery 10"],
    ["small", "--need 1 --recovery 30"],
    ["large", "--parity 1"],
    ["large", "--need 2 --recovery 5"],
  ];
  const sets = layouts.map(([tree, options], number) => {
    tercet(`pack ${tree}/t -o set${number} --no-page ${options}`.trim());
    return { name: `${tree} ${options}`, files: filesIn(join(root, `set${number}`)), expected: filesIn(join(root, tree)) };
  });
  const stream = Buffer.alloc(4 * MIB + 5000, noise(40_000, 9));
  tercet("pack - --name s -o stream --need 2 --parity 1 --no-page", stream);
  sets.push({ name: "stream", files: filesIn(join(root, "stream")), expected: new Map([["s", stream]]) });
  for (const number of [1, 2, 3]) {
    write(join(root, `small/t/0/added${number}`), noise(40_000, 100 + number));
    tercet("add small/t -o series --need 2 --parity 1 --no-page");
  }
  sets.push({ name: "series", files: filesIn(join(root, "series")), expected: filesIn(join(root, "small")) });
  return sets;
}

function damage(files, below) {
  const pick = () => {
    const names = [...files.keys()];
    const bulky = names.filter((name) => !/\.(txt|about|manifest)$/.test(name));
    const among = below(8) > 0 && bulky.length > 0 ? bulky : names;
    return among[below(among.length)];
  };
  // Damage at the same spot of several pieces is what parity cannot make up for.
  const commonSpot = below(1000);
  for (let count = 1 + below(5); count > 0 && files.size > 1; count--) {
    const name = pick();
    const bytes = files.get(name);
    const at = [below(bytes.length), Math.floor((bytes.length * commonSpot) / 1000), below(600), bytes.length - below(2000)][below(4)];
    const [start, len] = [Math.min(Math.max(at, 0), bytes.length), 1 + below([8, 600, 5000, 40_000][below(4)])];
    const splice = (count, inserted) => files.set(name, Buffer.concat([bytes.subarray(0, start), inserted, bytes.subarray(start + count)]));
    const overwrite = (source) => splice(source.length, source.subarray(0, bytes.length - start));
    [
      () => overwrite(Uint8Array.of(bytes[start] ^ (1 << below(8)))),
      () => overwrite(Buffer.alloc(len)),
      () => overwrite(noise(len, below(1000))),
      () => overwrite(files.get(pick()).subarray(0, len)),
      () => splice(0, noise(len, below(1000))),
      () => splice(len, Buffer.alloc(0)),
      () => splice(Infinity, Buffer.alloc(0)),
      () => files.delete(name),
      () => files.delete(name) && files.set(`FILE${count}.CHK`, bytes),
    ][below(9)]();
  }
}

async function compare(set, seed, startReader) {
  const [folder, out] = [join(root, `case${seed}`), join(root, `out${seed}`)];
  const files = new Map(set.files);
  damage(files, randomOf(seed));
  for (const [name, bytes] of files) write(join(folder, name), bytes);
  const unpack = spawn(process.env.TERCET, ["unpack", folder, "-o", out], { stdio: "ignore" });
  const exit = new Promise((resolve) => unpack.on("close", resolve));
  const reader = await startReader();
  const restored = (await open(reader, [folder])).listing ? await restore(reader) : { files: new Map(), outcome: { failure: true } };
  const status = await exit;

  const what = `case ${seed}, ${set.name}`;
  for (const [path, bytes] of restored.files) assert.ok(set.expected.get(path)?.equals(bytes), `${what}: wrong bytes in ${path}`);
  const unpacked = fs.existsSync(out) ? chosenFiles(out).map(({ path }) => path) : [];
  assert.deepEqual([...restored.files.keys()].sort(), unpacked.filter((path) => !path.endsWith(".partial")).sort(), what);
  assert.equal(restored.outcome.failure === null, status !== 1, `${what}: unpack ended with ${status}`);
  for (const path of [folder, out]) fs.rmSync(path, { recursive: true, force: true });
  return restored.files.size === 0 ? "none" : restored.files.size < set.expected.size ? "some" : "all";
}

test("the page restores from a damaged set what unpack does, and no wrong byte", async (context) => {
  tercet("pack - --name empty -o page", "x");
  const startReader = readerOf(fs.readFileSync(process.env.TERCET_PAGE ?? join(root, "page/tercet-restore.html"), "utf8"));
  const sets = packSets();
  const counts = { none: 0, some: 0, all: 0 };
  for (let seed = FIRST_SEED; seed < FIRST_SEED + CASES; seed++) {
    counts[await compare(sets[seed % sets.length], seed, startReader)] += 1;
  }
  context.diagnostic(`files restored: ${JSON.stringify(counts)}`);
  // Otherwise the damage is too light or too heavy to show anything.
  for (const count of Object.values(counts)) assert.ok(count >= Math.floor(CASES / 20), JSON.stringify(counts));
});
