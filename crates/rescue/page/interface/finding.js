// The first step: gathers drives until an archive opens.

/**
 * @typedef {object} OpenArchive
 * @property {FoundArchive} archive
 * @property {string | null} passphrase
 * @property {Listing} listing
 */

const NEWER_PAGE_ADVICE =
  "was made by a newer version of tercet, so it needs a newer page than this one. " +
  "Open the file tercet-restore.html that is on the same drive.";

/** @type {Record<Finding["outcome"], string>} */
const FOLDER_OUTCOME_WORDS = {
  added: "was added.",
  repeated: "has only what you have already added. Please choose a different drive.",
  "list-only": "tells of an archive, but holds no part of it. Please add one of the drives above.",
  empty: "is empty. Please choose another drive or folder.",
  unrelated: "holds no part of an archive. Look for one with a file called tercet-restore.html.",
  unusable: "holds part of an archive, but that part cannot be used. Please try another drive.",
  newer: NEWER_PAGE_ADVICE,
};

/** @type {Record<ReaderError["kind"], string>} */
const OPEN_ERROR_WORDS = {
  passphrase: "That passphrase does not open the archive. Check capital letters and spaces, and try again.",
  lost: "The list of files cannot be read from these drives. If you have another drive or a copy of one, please add it.",
  invalid: "This archive is not put together as it should be, and cannot be opened.",
  newer: `This archive ${NEWER_PAGE_ADVICE}`,
  other: "The archive could not be opened. Check that the drives are still plugged in, and try again.",
};

class FindingScreen {
  /** @type {FoundArchive[]} */
  #archives = [];
  /** @type {string | null} */
  #chosenKey = null;
  /** @type {Map<string, string | null>} Those that were right, by the key of their archive. */
  #passphrases = new Map();
  /** @type {Promise<void>} */
  #lastTask = Promise.resolve();
  #pendingTasks = 0;
  #reader;
  #onOpen;

  /**
   * @param {Reader} reader
   * @param {(opened: OpenArchive) => void} onOpen
   */
  constructor(reader, onOpen) {
    this.#reader = reader;
    this.#onOpen = onOpen;
    this.#listenToInput("choose-folder", "folder-input");
    this.#listenToInput("choose-files", "files-input");
    this.#listenToDrops();
    this.#listenToOpenForm();
  }

  /**
   * @param {string} buttonId
   * @param {string} inputId
   */
  #listenToInput(buttonId, inputId) {
    const input = byId(inputId, HTMLInputElement);
    byId(buttonId).addEventListener("click", () => input.click());
    input.addEventListener("change", () => {
      const folder = folderOfInput(input);
      // Otherwise, choosing the same folder again would go unanswered.
      input.value = "";
      this.#enqueue(() => this.#add(async () => [folder]));
    });
    // Some browsers report an empty folder in this way.
    input.addEventListener("cancel", () => {
      showNotice("folder-notice", "calm", ["Nothing was added. If you chose a folder, it is empty."]);
    });
  }

  #listenToDrops() {
    const zone = byId("drop-zone");
    // Without `preventDefault` the browser leaves the page to show what was dropped.
    document.addEventListener("dragover", (event) => {
      event.preventDefault();
      zone.classList.add("over");
    });
    document.addEventListener("dragleave", () => zone.classList.remove("over"));
    document.addEventListener("drop", (event) => {
      event.preventDefault();
      zone.classList.remove("over");
      if (byId("finding").hidden || !event.dataTransfer?.types.includes("Files")) return;
      const folders = foldersOfDrop(event.dataTransfer);
      this.#enqueue(() => this.#add(() => folders));
    });
  }

  #listenToOpenForm() {
    const typed = byId("passphrase", HTMLInputElement);
    const reveal = byId("show-passphrase", HTMLInputElement);
    const file = byId("passphrase-file", HTMLInputElement);
    reveal.addEventListener("change", () => (typed.type = reveal.checked ? "text" : "password"));
    byId("open-form").addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#pendingTasks === 0) this.#enqueue(() => this.#open(typed.value));
    });
    byId("choose-passphrase-file").addEventListener("click", () => file.click());
    file.addEventListener("change", () => {
      const chosen = file.files?.[0];
      file.value = "";
      if (!chosen) return;
      this.#enqueue(async () => {
        const passphrase = await passphraseInFile(chosen);
        if (passphrase) await this.#open(passphrase);
        else showNotice("open-notice", "caution", [quoted(chosen.name), " holds no passphrase."]);
      });
    });
  }

  /**
   * The reader does one thing at a time.
   * @param {() => Promise<void>} task
   */
  #enqueue(task) {
    this.#pendingTasks++;
    byId("app").toggleAttribute("data-busy", true);
    this.#lastTask = this.#lastTask.then(task).catch(reportError).then(() => {
      byId("app").toggleAttribute("data-busy", --this.#pendingTasks > 0);
    });
  }

  /** @param {() => Promise<GivenFolder[]>} listFolders */
  async #add(listFolders) {
    const notice = byId("folder-notice");
    showNotice("folder-notice", "calm", ["Looking for the archive. On a large drive this takes a while."]);
    try {
      const findings = [];
      for (const { name, files } of await listFolders()) {
        const finding = await this.#reader.addFolder(name, files);
        this.#archives = finding.archives;
        findings.push({ name, ...finding });
      }
      notice.dataset.outcome = findings.map(({ outcome }) => outcome).join(" ");
      notice.classList.toggle("caution", findings.some(({ outcome }) => outcome !== "added"));
      notice.replaceChildren(...findings.flatMap((finding) => this.#explain(finding)));
    } catch (error) {
      notice.dataset.outcome = "error";
      const advice = "That could not be read. Check that the drive is plugged in, and choose it with the button below.";
      showNotice("folder-notice", "caution", [advice], errorInWords(error));
    }
    this.#showArchiveChoices();
    this.#showArchive();
    const isOpenable = !byId("open-form").hidden;
    const isNext = notice.dataset.outcome?.includes("added") && isOpenable;
    if (isNext) byId(byId("passphrase-field").hidden ? "open" : "passphrase").focus();
    byId(isNext ? "open" : "choose-folder").scrollIntoView({ block: "nearest" });
  }

  /** @param {Finding & { name: string }} finding */
  #explain({ name, outcome, detail }) {
    const subject = name ? quoted(name) : "What you chose";
    const sentence = paragraph(subject, " ", FOLDER_OUTCOME_WORDS[outcome]);
    const archive = this.#current();
    // This notice is what a screen reader speaks, so it repeats how things stand.
    if (archive && outcome === "added") sentence.append(element("span", "spoken", ` ${archiveStateInWords(archive)}`));
    else if (archive && outcome !== "list-only") sentence.append(" What you added before is kept.");
    return detail ? [sentence, technicalDetail(detail)] : [sentence];
  }

  /** Until the finder chooses, it is the newest that opens. */
  #current() {
    return (
      this.#archives.find(({ key }) => key === this.#chosenKey) ??
      this.#archives.find(({ state }) => state !== "needs-more") ??
      this.#archives.at(0)
    );
  }

  #showArchiveChoices() {
    const current = this.#current();
    const choices = this.#archives.map((archive) => {
      const radio = element("input", "");
      Object.assign(radio, { type: "radio", name: "archive", checked: archive === current });
      radio.addEventListener("change", () => {
        this.#chosenKey = archive.key;
        this.#showArchive();
      });
      const facts = [
        dateInWords(archive.written, "withTime"),
        archive.state === "needs-more" ? `needs ${countInWords(archive.moreNeeded, "more drive")}` : "",
      ];
      const note = element("span", "quiet", facts.filter(Boolean).join(", "));
      return element("label", "option", radio, element("span", "", isolated(archive.name), " ", note));
    });
    byId("archive-choices").replaceChildren(...choices);
    byId("archives").hidden = choices.length < 2;
  }

  #showArchive() {
    const archive = this.#current();
    if (!archive) return;
    const { state, drives, gaps, message } = archive;
    const date = dateInWords(archive.written, "long");
    byId("finding-intro").hidden = true;
    byId("message").hidden = !message;
    byId("message-text").textContent = message;
    byId("archive").hidden = false;
    byId("archive").dataset.state = state;
    byId("archive-name").replaceChildren("The archive ", quoted(archive.name));
    byId("archive-date").textContent = date && `${dateMeaning(archive)} ${date}`;
    byId("archive-state").textContent = archiveStateInWords(archive);
    byId("drives").replaceChildren(...drives.map((drive, index) => driveItem(drive, index, state)));
    byId("recognise").hidden = drives.length === 0;
    byId("drive-files").replaceChildren(
      ...drives.map((drive, index) => element("li", "", driveName(drive, index), ": ", isolated(drive.file))),
    );
    byId("gaps").hidden = gaps.length === 0;
    byId("gap-list").replaceChildren(...gaps.map((gap) => element("li", "", isolated(gap))));
    byId("open-form").hidden = state === "needs-more";
    byId("passphrase-field").hidden = !archive.hasPassphrase || this.#passphrases.has(archive.key);
    byId("open").textContent = state === "has-gaps" ? "Show the files anyway" : "Show the files";
    byId("open").classList.toggle("primary", state === "ready");
    byId("choose-folder").textContent = "Choose another drive or folder…";
    byId("choose-folder").classList.toggle("primary", state !== "ready");
    clearNotice("open-notice");
  }

  /** @param {string} given */
  async #open(given) {
    const archive = this.#current();
    if (!archive) return;
    const field = byId("passphrase", HTMLInputElement);
    const isAsked = !byId("passphrase-field").hidden;
    if (isAsked && !given) {
      showNotice("open-notice", "caution", ["Please type the passphrase first."]);
      field.focus();
      return;
    }
    const passphrase = isAsked ? given : (this.#passphrases.get(archive.key) ?? null);
    showNotice("open-notice", "calm", ["Opening the archive…"]);
    try {
      const listing = await this.#reader.open(archive.key, passphrase, null);
      this.#passphrases.set(archive.key, passphrase);
      this.#chosenKey = archive.key;
      field.value = "";
      this.#showArchiveChoices();
      this.#showArchive();
      clearNotice("folder-notice");
      this.#onOpen({ archive, passphrase, listing });
    } catch (error) {
      showOpenError("open-notice", error);
      if (error instanceof ReaderError && error.kind === "passphrase") {
        byId("passphrase-field").hidden = false;
        field.focus();
        field.select();
      }
    }
  }
}

/**
 * @param {string} noticeId
 * @param {unknown} error
 */
function showOpenError(noticeId, error) {
  const kind = error instanceof ReaderError ? error.kind : "other";
  showNotice(noticeId, "caution", [OPEN_ERROR_WORDS[kind]], kind === "passphrase" ? null : errorInWords(error));
}

/** @param {FoundArchive} archive */
function dateMeaning({ isDateOfFiles, sets }) {
  if (isDateOfFiles) return "Its files on the drive are dated";
  return sets > 1 ? "Last added to on" : "Made on";
}

/** @param {FoundArchive} archive */
function archiveStateInWords({ state, moreNeeded, drives, hasPassphrase }) {
  if (state === "ready") return "You have added enough to open it.";
  if (state === "has-gaps") return "It can be opened, but part of it is missing, so some files may not come back.";
  const need = `You need ${countInWords(moreNeeded, "more drive")}.`;
  const others = drives.filter(({ isFound }) => !isFound).length;
  const choice = others > moreNeeded ? ` Any ${moreNeeded === 1 ? "one" : moreNeeded} of the others will do.` : "";
  return `${need}${choice}${hasPassphrase ? " You will also need the passphrase, which is a long password." : ""}`;
}

/**
 * @param {Drive} drive
 * @param {number} index
 */
function driveName(drive, index) {
  return drive.label ? isolated(drive.label) : `Drive ${index + 1}`;
}

/**
 * @param {Drive} drive
 * @param {number} index
 * @param {FoundArchive["state"]} state
 */
function driveItem(drive, index, state) {
  const name = element("span", "", driveName(drive, index));
  if (drive.place && !drive.label) name.append(element("span", "quiet", "It was at ", isolated(drive.place)));
  const absence = state === "ready" ? "Spare" : "Not added yet";
  const status = element("span", "state", drive.isFound ? "Added" : absence);
  return element("li", drive.isFound ? "found" : "", name, " ", status);
}
