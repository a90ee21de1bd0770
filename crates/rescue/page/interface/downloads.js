// Saves through the browser's downloads: one file as itself, and more as ZIP files.

/** @type {HTMLAnchorElement | null} */
let latestDownload = null;

/**
 * The browser does not tell when a download is done. One that has started no longer needs its
 * address, so each frees the one before, and temporary files do not pile up.
 * @param {Blob} blob
 * @param {string} name
 */
function startDownload(blob, name) {
  releaseDownload();
  latestDownload = Object.assign(element("a", ""), { href: URL.createObjectURL(blob), download: name });
  latestDownload.click();
}

function repeatDownload() {
  latestDownload?.click();
}

function releaseDownload() {
  if (latestDownload) URL.revokeObjectURL(latestDownload.href);
  latestDownload = null;
}

/** @implements {Destination} */
class FileDownload {
  hint = "The file will appear in Downloads at the end. Until then it needs twice its size in free space.";
  /** @type {string[]} */
  #downloads = [];

  async folder() {}

  /**
   * @param {string} path
   * @returns {Promise<SinkFile>}
   */
  async file(path) {
    const name = path.slice(path.lastIndexOf("/") + 1);
    const spool = new Spool();
    return {
      write: (bytes) => spool.write([bytes]),
      close: async () => {
        startDownload(await spool.finish(), name);
        this.#downloads.push(name);
      },
      discard: async () => spool.abandon(),
    };
  }

  /** @returns {Promise<Delivery>} */
  async finish() {
    return { folder: null, downloads: this.#downloads, isZipped: false, diverted: [], unsaved: [] };
  }
}

/**
 * Each part is a whole ZIP file. A file that is larger than a part gets one of its own.
 * @implements {Destination}
 */
class ZipDownloads {
  /** It bounds the browser's temporary files, and the loss if the page is closed. */
  static partSize = 2e9;
  /** The directory of a part is in memory. */
  static partEntries = 200_000;

  hint = "If the browser asks whether this page may download several files, please allow it.";
  /** @type {{ spool: Spool, zip: ZipWriter, files: { path: string, size: number }[] } | null} */
  #part = null;
  /** @type {string[]} */
  #downloads = [];
  /** @type {UnsavedFile[]} */
  #unsaved = [];
  #name;

  /** @param {string} name */
  constructor(name) {
    this.#name = name;
  }

  /**
   * @param {string} path
   * @param {number | null} modified
   */
  async folder(path, modified) {
    const { zip } = await this.#partWithRoom(0);
    await zip.folder(path, modified);
  }

  /**
   * @param {string} path
   * @param {number} size
   * @param {number | null} modified
   * @returns {Promise<SinkFile>}
   */
  async file(path, size, modified) {
    const { zip, files } = await this.#partWithRoom(size);
    const file = zip.file(path, size, modified);
    const close = async () => {
      await file.close();
      files.push({ path, size });
    };
    return { ...file, close };
  }

  /** @param {number} size */
  async #partWithRoom(size) {
    if (this.#part) {
      const { spool, zip, files } = this.#part;
      const isFull = files.length > 0 && size > 0 && spool.size + size > ZipDownloads.partSize;
      if (isFull || zip.entryCount >= ZipDownloads.partEntries || !spool.canCut) await this.#deliver(false);
    }
    if (!this.#part) {
      const spool = new Spool();
      this.#part = { spool, zip: new ZipWriter(spool), files: [] };
    }
    return this.#part;
  }

  /** @param {boolean} isLast */
  async #deliver(isLast) {
    if (!this.#part?.zip.entryCount) return this.#abandon(null);
    const number = this.#downloads.length + 1;
    const name = isLast && number === 1 ? `${this.#name}.zip` : `${this.#name}, part ${number}.zip`;
    try {
      startDownload(await this.#part.zip.finish(), name);
    } catch (error) {
      this.#abandon(errorInWords(error));
      throw asSinkFailure(error);
    }
    this.#downloads.push(name);
    this.#part = null;
  }

  /** @param {string | null} error */
  #abandon(error) {
    for (const file of this.#part?.files ?? []) this.#unsaved.push({ ...file, error });
    this.#part?.spool.abandon();
    this.#part = null;
  }

  /**
   * @param {boolean} dropsRest
   * @returns {Promise<Delivery>}
   */
  async finish(dropsRest) {
    if (dropsRest) this.#abandon(null);
    // A failure is told through `unsaved`.
    else await this.#deliver(true).catch(() => {});
    return { folder: null, downloads: this.#downloads, isZipped: true, diverted: [], unsaved: this.#unsaved };
  }
}
