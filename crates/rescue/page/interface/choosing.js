// The second step: what to save, and where.

/**
 * @typedef {object} SaveJob
 * @property {FileTree} tree
 * @property {number[] | null} selection `null` for everything.
 * @property {Destination} destination
 */

class ChoosingScreen {
  #view = new TreeView(() => this.#showSelection());
  #search = byId("search", HTMLInputElement);
  #history = byId("history-choice", HTMLSelectElement);
  #tree = new FileTree([]);
  /** @type {number[] | null} */
  #found = null;
  /** @type {OpenArchive | undefined} */
  #opened;
  #reader;
  #onSave;

  /**
   * @param {Reader} reader
   * @param {(job: SaveJob) => void} onSave
   */
  constructor(reader, onSave) {
    this.#reader = reader;
    this.#onSave = onSave;
    this.#search.addEventListener("input", () => this.#showEntries());
    byId("select-found").addEventListener("click", () => this.#select(this.#found ?? [], true));
    byId("select-none").addEventListener("click", () => {
      this.#select(this.#tree.children(-1), false);
      byId("tree").focus({ preventScroll: true });
    });
    byId("history-show").addEventListener("click", () => this.#showEarlierDay());
    byId("save-folder").addEventListener("click", () => this.#saveIntoFolder());
    byId("save-downloads").addEventListener("click", () => this.#saveAsDownloads());
  }

  /** @param {OpenArchive} opened */
  show(opened) {
    const { archive, listing } = opened;
    this.#opened = opened;
    byId("choosing-title").replaceChildren("The files in ", quoted(archive.name));
    const days = listing.sets.map(({ number, written }) => {
      const date = dateInWords(written, "withTime");
      return new Option(`Version ${number}${date && `: as they were on ${date}`}`, `${number}`);
    });
    this.#history.replaceChildren(new Option("Every file that was ever added", ""), ...days.reverse());
    byId("history").hidden = days.length < 2;
    byId("save-folder").hidden = !canPickFolder();
    byId("save-downloads").classList.toggle("primary", !canPickFolder());
    this.#showListing(listing, "");
  }

  /** Returns to the list as it was left. */
  resume() {
    showScreen("choosing");
    this.#view.draw();
  }

  /**
   * @param {Listing} listing
   * @param {string} remark
   */
  #showListing(listing, remark) {
    this.#tree = new FileTree(listing.entries);
    this.#search.value = "";
    clearNotice("save-notice");
    clearNotice("listing-notice");
    if (listing.lacksNames) {
      const warning = "Part of the archive is damaged or missing, so this list is not complete. Another drive may help.";
      showNotice("listing-notice", "caution", [`${remark} ${warning}`]);
    } else if (remark) {
      showNotice("listing-notice", "calm", [remark]);
    }
    showScreen("choosing");
    this.#showEntries();
    this.#showSelection();
  }

  async #showEarlierDay() {
    if (!this.#opened) return;
    const { archive, passphrase } = this.#opened;
    const { value, text } = this.#history.selectedOptions[0];
    byId("app").toggleAttribute("data-busy", true);
    byId("choosing").inert = true;
    showNotice("listing-notice", "calm", ["Opening the archive…"]);
    const result = await this.#reader.open(archive.key, passphrase, value ? +value : null).then(
      (listing) => ({ listing }),
      (error) => ({ error }),
    );
    byId("choosing").inert = false;
    if ("listing" in result) {
      this.#showListing(result.listing, value && `You are looking at an earlier state of the files. ${text}.`);
    } else {
      // The list from before may no longer be the one that the reader has open.
      this.#showListing({ entries: [], lacksNames: false, sets: [] }, "");
      showOpenError("listing-notice", result.error);
    }
    byId("app").toggleAttribute("data-busy", false);
  }

  #showEntries() {
    const query = this.#search.value.trim();
    this.#found = query ? this.#tree.search(query) : null;
    const count = this.#found?.length ?? 0;
    const found = `${countInWords(count, "name")} found. Tick what you want to save.`;
    const result = count > 0 ? found : "No name has that in it. Try a shorter word.";
    byId("search-result").textContent = query && result;
    byId("select-found").hidden = count === 0;
    this.#view.show(this.#tree, this.#found);
  }

  /**
   * @param {number[]} indices
   * @param {boolean} isSelected
   */
  #select(indices, isSelected) {
    this.#tree.select(indices, isSelected);
    this.#view.draw();
    this.#showSelection();
  }

  #selection() {
    const selection = this.#tree.selection();
    return selection.length > 0 ? selection : null;
  }

  /** The file that is all there is to save, if that is so. */
  #onlyFile() {
    const indices = this.#selection() ?? this.#tree.children(-1);
    const covered = this.#tree.totals(indices).files === 1 ? [...this.#tree.covered(indices)] : [];
    return covered.find((index) => this.#tree.entries[index].kind === "file");
  }

  #showSelection() {
    const selection = this.#selection();
    const { files, bytes } = this.#tree.totals(selection ?? this.#tree.children(-1));
    const what = selection ? "Save what you selected" : "Save everything";
    byId("selection").textContent = `${what}: ${countInWords(files, "file")}, ${sizeInWords(bytes)}`;
    byId("select-none").hidden = !selection;
    byId("save-bar").hidden = this.#tree.entries.length === 0;
    const hints = [];
    if (canPickFolder()) {
      hints.push("If the browser asks to edit files, choose “Allow”. If it refuses a folder, make a new one inside it.");
    }
    if (this.#onlyFile() === undefined) {
      const zips = bytes > ZipDownloads.partSize ? "several ZIP files" : "one ZIP file";
      hints.push(`In Downloads, the files arrive packed in ${zips}.`);
    }
    byId("save-hint").textContent = hints.join(" ");
  }

  async #saveIntoFolder() {
    clearNotice("save-notice");
    try {
      this.#save(await FolderDestination.pick(this.#savedName()));
    } catch (error) {
      const wasDeclined = error instanceof DOMException && error.name === "AbortError";
      const what = wasDeclined ? "No folder was chosen." : "The browser cannot save into that folder.";
      const advice = `${what} You can try again, or choose “Save to Downloads”.`;
      showNotice("save-notice", wasDeclined ? "calm" : "caution", [advice], wasDeclined ? null : errorInWords(error));
    }
  }

  #saveAsDownloads() {
    clearNotice("save-notice");
    this.#save(this.#onlyFile() === undefined ? new ZipDownloads(this.#savedName()) : new FileDownload());
  }

  #savedName() {
    return restoredName(this.#opened?.archive.name ?? "");
  }

  /** @param {Destination} destination */
  #save(destination) {
    this.#onSave({ tree: this.#tree, selection: this.#selection(), destination });
  }
}
