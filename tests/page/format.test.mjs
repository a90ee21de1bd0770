// The page restores every frozen set, and no file that the format rejects.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { inBrowsers } from "./finder.mjs";
import { assertDescribedBy, FROZEN } from "./frozen.mjs";
import { savedEntries } from "./saved.mjs";
import { filesBelow, REPOSITORY, sha256 } from "./scratch.mjs";

const REJECTED = join(REPOSITORY, "tests/rejected");
const frozenSets = readdirSync(join(FROZEN, "v1")).filter((name) => !name.endsWith(".txt"));
const badFiles = readdirSync(REJECTED).filter((name) => name.endsWith(".bad"));
assert.ok(frozenSets.length >= 14 && badFiles.length >= 70);

const passphraseOf = (folder) => readFileSync(join(FROZEN, folder, "passphrase.txt"), "utf8").trimEnd();

inBrowsers((finder) => {
  for (const name of frozenSets) {
    it(`restores ${name}`, async () => {
      await finder.openFolders([join(FROZEN, "v1", name)], name.includes("passphrase") && passphraseOf("v1"));
      const { verdict, downloads } = await finder.save();
      assert.equal(verdict, "complete");
      assertDescribedBy(downloads, name.includes("stream") ? "v1/stream.txt" : "v1/tree.txt");
    });
  }

  it("restores the series in every view", async () => {
    await finder.openFolders([join(FROZEN, "series1/sets")], passphraseOf("series1"));
    await finder.click("#history summary");
    for (const view of [null, "1", "2", "3", ""]) {
      if (view !== null) {
        await finder.page.select("#history-choice", view);
        await finder.click("#history-show");
        await finder.waitFor("#app:not([data-busy])");
      }
      const { verdict, downloads } = await finder.save();
      assert.equal(verdict, "complete");
      assertDescribedBy(downloads, `series1/${view || "all"}.txt`);
      await finder.click("#back-to-files");
    }
  });

  for (const name of badFiles) {
    it(`refuses ${name}`, async () => {
      const outcome = await finder.addFiles(join(REJECTED, name));
      if (name === "newer-version.bad") assert.match(await finder.text("#folder-notice"), /needs a newer page/);
      if (!(await finder.isVisible("#open"))) {
        assert.ok(outcome !== "added" || (await finder.has("#archive[data-state=needs-more]")));
        assert.notEqual(outcome, "error");
      } else if (!(await finder.open())) {
        assert.match(await finder.text("#open-notice.caution"), /cannot be (opened|read)/);
      } else if (!(await finder.isVisible("#save-downloads"))) {
        assert.match(await finder.text("#listing-notice.caution"), /not complete/);
      } else {
        const { verdict, downloads } = await finder.save();
        assert.equal(verdict, "incomplete");
        // Every file in these sets is called "a" or "b", and consists of "x".
        for (const file of savedEntries(downloads)) {
          assert.match(file.path, /^[ab]$/);
          assert.equal(file.sha256, sha256("x".repeat(file.size)));
        }
      }
    });
  }

  it("ignores recovery files that break the format", async () => {
    const pieces = [1, 2].map((number) => join(FROZEN, `v1/recovery-parity/tree.piece${number}`));
    assert.equal(await finder.addFiles(...filesBelow(join(REJECTED, "recovery")), ...pieces), "added");
    assert.ok(await finder.open());
    const { verdict, downloads } = await finder.save();
    assert.equal(verdict, "complete");
    assertDescribedBy(downloads, "v1/tree.txt");
  });
});
