// Reads what the page has saved.

import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { REPOSITORY, sha256 } from "./scratch.mjs";

/** By Python's zipfile, which shares nothing with the page. */
export function readZip(path) {
  const script = join(REPOSITORY, "tests/page/read_zip.py");
  return JSON.parse(execFileSync("python3", [script, path], { maxBuffer: 1 << 28 }));
}

/** The entries of these downloads, with each ZIP file unpacked. */
export function savedEntries(paths) {
  return paths.flatMap((path) => {
    if (path.endsWith(".zip")) return readZip(path);
    const bytes = fs.readFileSync(path);
    return [{ path: basename(path), size: bytes.length, sha256: sha256(bytes) }];
  });
}

/** The SHA-256 of each file, by its path. */
export function savedSums(paths) {
  const files = savedEntries(paths).filter(({ path }) => !path.endsWith("/"));
  const sums = Object.fromEntries(files.map((file) => [file.path, file.sha256]));
  if (Object.keys(sums).length !== files.length) throw new Error("a file was saved twice");
  return sums;
}

export async function until(what, condition, timeout = 60_000) {
  const start = Date.now();
  for (;;) {
    const value = await condition();
    if (value) return value;
    const waited = Date.now() - start;
    if (waited > timeout) throw new Error(`gave up waiting for ${what}`);
    // Asking often would slow down what is being waited for.
    await pause(Math.min(15 + waited / 30, 500));
  }
}

/** To be run in the page. It notes the size of each download, by which its end is known. */
export function watchDownloads() {
  const createObjectURL = URL.createObjectURL;
  window.downloadSizes = [];
  URL.createObjectURL = (blob) => {
    if (!blob.type.includes("javascript") && blob.type) window.downloadSizes.push(blob.size);
    return createObjectURL(blob);
  };
}

/** Waits until the folder holds finished downloads of just these sizes, and returns their paths. */
export function finishedDownloads(folder, sizes, timeout) {
  const finished = () => {
    const paths = fs.readdirSync(folder).sort().map((name) => join(folder, name));
    if (paths.some((path) => /\.(crdownload|part|wkdownload)$|\/\.org\.chromium[^/]*$/.test(path))) return null;
    const found = paths.map((path) => fs.statSync(path, { throwIfNoEntry: false })?.size);
    return `${found.sort()}` === `${[...sizes].sort()}` && paths;
  };
  return until(`downloads of ${sizes} bytes`, finished, timeout);
}
