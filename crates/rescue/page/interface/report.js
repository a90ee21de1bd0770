// Puts the end of a restore into words.

/**
 * @typedef {object} SaveReport
 * @property {"complete" | "incomplete" | "cancelled"} verdict
 * @property {string} title
 * @property {string[]} sentences
 * @property {string | null} detail
 * @property {{ kind: string, title: string, advice: string, names: string[] }[]} groups
 * @property {boolean} wantsAnotherDrive
 */

/** In the order in which they are shown. `isLoss` marks what keeps a restore from being complete. */
const REPORT_GROUPS = {
  lost: {
    isLoss: true,
    title: "Could not be restored",
    advice: "These could not be read from the drives that you added. Another drive, or a copy of one, may have them.",
  },
  "not-saved": {
    isLoss: true,
    title: "Could not be saved on this computer",
    advice: "Check that there is enough free space. You can also try saving fewer files at a time.",
  },
  unreadable: {
    isLoss: true,
    title: "Not complete in the archive",
    advice: "These could not be read in full when the archive was made, and were not saved.",
  },
  "left-out": {
    isLoss: true,
    title: "Never in the archive",
    advice: "These could not be read when the archive was made.",
  },
  "not-reached": { isLoss: true, title: "Not saved", advice: "Saving ended before these were done." },
  diverted: {
    isLoss: false,
    title: "Saved to Downloads instead",
    advice: "These names are not allowed in that folder, so the files are in a ZIP file in Downloads.",
  },
  changed: {
    isLoss: false,
    title: "Saved, but worth checking",
    advice: "These were being changed while the archive was made.",
  },
  renamed: {
    isLoss: false,
    title: "Given a different name",
    advice: "This computer does not allow the names that these had.",
  },
  link: {
    isLoss: false,
    title: "Links that were left out",
    advice: "A link only points to another file, and has no contents of its own. A browser cannot make one.",
  },
  special: {
    isLoss: false,
    title: "System entries that were left out",
    advice: "These have no contents. A browser cannot make them.",
  },
};

const FAILURE_WORDS = {
  lost:
    "Part of the archive could not be read. Check that the drives are still plugged in, and save again. " +
    "If that does not help, add another drive, or a copy of one.",
  invalid: "This archive is not put together as it should be, so there may be files missing that cannot be named here.",
  "not-saved": "Saving could not be finished. Check that the drives are plugged in, and that there is enough free space.",
};

/**
 * @param {SaveJob} job
 * @param {Outcome} outcome
 * @param {Delivery} delivery
 * @returns {SaveReport}
 */
function reportOf(job, outcome, delivery) {
  const { failure, wasCancelled, wasDamaged } = outcome;
  const groups = reportGroups(job, outcome, delivery);
  const files = outcome.files - delivery.unsaved.length;
  const bytes = delivery.unsaved.reduce((rest, { size }) => rest - size, outcome.bytes);
  const isComplete = !failure && !wasCancelled && !groups.some(({ isLoss }) => isLoss);

  let title = files > 0 ? "Not everything could be saved" : "No files could be saved";
  if (isComplete) title = files === 1 ? "Your file is restored" : "Your files are restored";
  if (wasCancelled) title = "You stopped the saving";

  const saved = `${countInWords(files, "file")} (${sizeInWords(bytes)}) ${files === 1 ? "was" : "were"} checked and saved.`;
  const sentences = [files > 0 ? saved : "No files were saved."];
  if (failure && !wasCancelled) sentences.push(FAILURE_WORDS[failure.kind]);
  if (isComplete && wasDamaged) {
    sentences.push("Something on the drives could not be read. It did no harm to these files, but keep this new copy safe.");
  }
  return {
    verdict: wasCancelled ? "cancelled" : isComplete ? "complete" : "incomplete",
    title,
    sentences,
    detail: failure?.detail ?? delivery.unsaved[0]?.error ?? null,
    groups,
    wantsAnotherDrive: failure?.kind === "lost" || groups.some(({ kind }) => kind === "lost"),
  };
}

/**
 * @param {SaveJob} job
 * @param {Outcome} outcome
 * @param {Delivery} delivery
 */
function reportGroups({ tree, selection }, outcome, delivery) {
  const groups = Object.entries(REPORT_GROUPS).map(([kind, words]) => {
    return { kind, ...words, names: /** @type {string[]} */ ([]) };
  });
  /** @type {(kind: keyof typeof REPORT_GROUPS, name: string) => void} */
  const add = (kind, name) => void groups.find((group) => group.kind === kind)?.names.push(name);
  for (const { path, error } of delivery.unsaved) add(error === null ? "not-reached" : "not-saved", path);
  for (const path of delivery.diverted) add("diverted", path);
  for (const { kind, path, detail } of outcome.problems) {
    add(kind, detail ? `${path} (${kind === "link" ? "points to " : ""}${detail})` : path);
  }
  for (const index of tree.covered(selection ?? tree.children(-1))) {
    const { savedAs } = tree.entries[index];
    if (savedAs !== undefined && tree.canSelect(index)) add("renamed", `${tree.path(index)} → ${savedAs}`);
  }
  return groups.filter(({ names }) => names.length > 0);
}

/** @param {SaveReport} report */
function reportAsText({ title, sentences, detail, groups }) {
  const sections = groups.map(({ title, advice, names }) => `${title}\n${advice}\n\n${names.join("\n")}`);
  return `${[title, sentences.join("\n"), ...(detail ? [detail] : []), ...sections].join("\n\n")}\n`;
}
