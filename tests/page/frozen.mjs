// What the sets in tests/frozen must give.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { savedEntries } from "./saved.mjs";
import { REPOSITORY } from "./scratch.mjs";

export const FROZEN = join(REPOSITORY, "tests/frozen");

/** Compares downloads with a description, whose form is in tests/frozen/README.md. */
export function assertDescribedBy(downloads, description) {
  const text = readFileSync(join(FROZEN, description), "latin1");
  const expected = [...text.matchAll(/^\\?([0-9a-f]{64}) {2}(.+)$/gm)];
  const folders = [...text.matchAll(/^(\S+) d \d+ /gm)].map(([, path]) => `${path}/`);
  const entries = savedEntries(downloads);
  const isFolder = ({ path }) => path.endsWith("/");
  // The page replaces the bytes of a name that are not text, and sha256sum escapes a line end.
  const line = (path, sum) => `${path.replace(/(\\n|[^a-z0-9./-])+/g, "_")} ${sum}`;

  assert.ok(expected.length > 0);
  assert.deepEqual(
    entries.filter((entry) => !isFolder(entry)).map(({ path, sha256 }) => line(path, sha256)).sort(),
    expected.map(([, sum, path]) => line(path === "-" ? "stdin" : path, sum)).sort(),
  );
  assert.deepEqual(entries.filter(isFolder).map(({ path }) => path).sort(), folders.sort());
}
