// Scratch folders, and the sets that the tests make in them.

import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));

const root = fs.mkdtempSync(join(tmpdir(), "tercet-page-"));
process.on("exit", () => fs.rmSync(root, { recursive: true, force: true }));

export function scratchFolder() {
  return fs.mkdtempSync(join(root, "t"));
}

export function sha256(bytes) {
  return createHash("sha256").update(bytes).digest("hex");
}

/** Bytes that do not compress, and are the same in every run. */
export function noise(length, seed) {
  return createHash("shake128", { outputLength: length }).update(seed).digest();
}

/** `files` maps paths to contents. */
export function writeFiles(folder, files) {
  for (const [path, contents] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), contents);
  }
}

export function sumsOf(files) {
  return Object.fromEntries(Object.entries(files).map(([path, contents]) => [path, sha256(contents)]));
}

export function filesBelow(folder) {
  const paths = fs.readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
  return paths.filter((path) => fs.statSync(path).isFile()).sort();
}

export function tercet(folder, ...args) {
  if (!process.env.TERCET) throw new Error("set TERCET to the path of a tercet binary");
  execFileSync(resolve(process.env.TERCET), [...args, "--quiet"], { cwd: folder, stdio: "pipe" });
}

/** Packs `files`, which are all in one top folder, and returns the folders of the drives. */
export function pack(files, driveCount, ...options) {
  const folder = scratchFolder();
  writeFiles(folder, files);
  const drives = Array.from({ length: driveCount }, (_, index) => join(folder, `drive${index + 1}`));
  const top = Object.keys(files)[0].split("/")[0];
  tercet(folder, "pack", top, ...drives.flatMap((drive) => ["-o", drive]), ...options);
  return drives;
}

/** Overwrites bytes at this fraction of a file's length. */
export function rot(path, fraction) {
  const file = fs.openSync(path, "r+");
  fs.writeSync(file, "bit rot!", Math.floor(fs.fstatSync(file).size * fraction));
  fs.closeSync(file);
}

let page = process.env.TERCET_PAGE && resolve(process.env.TERCET_PAGE);

export function pagePath() {
  page ||= join(pack({ "any/file": "x" }, 1)[0], "tercet-restore.html");
  return page;
}
