// Saves straight into a new folder, in browsers that allow it.

/** A browser takes milliseconds to finish each file, so small ones are finished side by side. */
const FOLDER_SMALL_FILE = 1024 * 1024;
const FOLDER_WRITES_AT_ONCE = 8;

/** @typedef {{ showDirectoryPicker(options: object): Promise<FileSystemDirectoryHandle> }} FolderPicker */

function canPickFolder() {
  return "showDirectoryPicker" in window;
}

/** @implements {Destination} */
class FolderDestination {
  hint = "";
  /** @type {Map<string, FileSystemDirectoryHandle>} By path. Those that were refused are absent. */
  #folders = new Map();
  /** @type {Set<string>} The paths of the files so far, as a drive that ignores case sees them. */
  #foldedPaths = new Set();
  /** @type {Set<Promise<void>>} */
  #writes = new Set();
  /** @type {UnsavedFile[]} */
  #unsaved = [];
  /** @type {string[]} */
  #diverted = [];
  /** @type {SinkFailure | undefined} */
  #failure;
  /** Browsers refuse some names, such as those of shortcuts, and drives refuse others. */
  #overflow;
  #place;

  /**
   * Asks for a folder, and makes a new one in it, so that nothing is overwritten or mixed.
   * @param {string} name
   */
  static async pick(name) {
    const picker = /** @type {FolderPicker} */ (/** @type {unknown} */ (window));
    const parent = await picker.showDirectoryPicker({ mode: "readwrite", startIn: "documents" });
    let free = name;
    for (let number = 2; await folderHas(parent, free); number++) free = `${name} (${number})`;
    return new FolderDestination(await parent.getDirectoryHandle(free, { create: true }), parent.name);
  }

  /**
   * @param {FileSystemDirectoryHandle} root
   * @param {string} parentName
   */
  constructor(root, parentName) {
    this.#folders.set("", root);
    this.#overflow = new ZipDownloads(`${root.name}, other files`);
    this.#place = pathBelow(parentName.replace(/[\\/]$/, ""), root.name);
  }

  /** @param {string} path */
  #locate(path) {
    const slash = path.lastIndexOf("/");
    return { parent: this.#folders.get(path.slice(0, Math.max(slash, 0))), name: path.slice(slash + 1) };
  }

  /**
   * @param {string} path
   * @param {number | null} modified
   */
  async folder(path, modified) {
    const { parent, name } = this.#locate(path);
    const made = await parent?.getDirectoryHandle(name, { create: true }).catch(rethrowIfFatal);
    if (made) this.#folders.set(path, made);
    else await this.#overflow.folder(path, modified);
  }

  /**
   * @param {string} path
   * @param {number} size
   * @param {number | null} modified
   * @returns {Promise<SinkFile>}
   */
  async file(path, size, modified) {
    if (this.#failure) throw this.#failure;
    const { parent, name } = this.#locate(path);
    const handle = parent && (await this.#create(parent, name, path).catch(rethrowIfFatal));
    if (!parent || !handle) return this.#divertedFile(path, size, modified);
    // An empty file of the right name would pass for a restored one.
    const remove = () => parent.removeEntry(name).catch(() => {});
    const isSmall = size > 0 && size <= FOLDER_SMALL_FILE;
    return isSmall ? this.#smallFile(handle, remove, path, size) : directFolderFile(handle, remove);
  }

  /**
   * `null` if the drive takes the name for that of an earlier file.
   * @param {FileSystemDirectoryHandle} parent
   * @param {string} name
   * @param {string} path
   */
  async #create(parent, name, path) {
    const folded = path.normalize("NFC").toUpperCase();
    if (this.#foldedPaths.has(folded) && (await folderHas(parent, name))) return null;
    this.#foldedPaths.add(folded);
    return parent.getFileHandle(name, { create: true });
  }

  /**
   * @param {string} path
   * @param {number} size
   * @param {number | null} modified
   * @returns {Promise<SinkFile>}
   */
  async #divertedFile(path, size, modified) {
    const file = await this.#overflow.file(path, size, modified);
    const close = async () => {
      await file.close();
      this.#diverted.push(path);
    };
    return { ...file, close };
  }

  /**
   * @param {FileSystemFileHandle} handle
   * @param {() => Promise<void>} remove
   * @param {string} path
   * @param {number} size
   * @returns {SinkFile}
   */
  #smallFile(handle, remove, path, size) {
    /** @type {Uint8Array<ArrayBuffer>[]} */
    const held = [];
    const store = async () => {
      const file = directFolderFile(handle, remove);
      try {
        for (const bytes of held) await file.write(bytes);
        await file.close();
      } catch (error) {
        await file.discard();
        this.#unsaved.push({ path, size, error: errorInWords(error) });
        if (error instanceof SinkFailure) this.#failure = error;
      }
    };
    return {
      write: async (bytes) => void held.push(bytes.slice()),
      close: async () => {
        /** @type {Promise<void>} */
        const write = store().then(() => void this.#writes.delete(write));
        this.#writes.add(write);
        if (this.#writes.size >= FOLDER_WRITES_AT_ONCE) await Promise.race(this.#writes);
      },
      discard: remove,
    };
  }

  /**
   * @param {boolean} dropsRest
   * @returns {Promise<Delivery>}
   */
  async finish(dropsRest) {
    await Promise.all(this.#writes);
    const zipped = await this.#overflow.finish(dropsRest);
    const unzipped = new Set(zipped.unsaved.map(({ path }) => path));
    const diverted = this.#diverted.filter((path) => !unzipped.has(path));
    return { ...zipped, folder: this.#place, diverted, unsaved: this.#unsaved.concat(zipped.unsaved) };
  }
}

/**
 * The browser writes to a temporary file, and gives it its name at `close`.
 * @param {FileSystemFileHandle} handle
 * @param {() => Promise<void>} remove
 * @returns {SinkFile}
 */
function directFolderFile(handle, remove) {
  /** @type {Promise<FileSystemWritableFileStream> | undefined} */
  let stream;
  /** @param {(stream: FileSystemWritableFileStream) => Promise<void>} action */
  const use = (action) =>
    (stream ??= handle.createWritable()).then(action).catch((error) => {
      rethrowIfFatal(error);
      throw error;
    });
  return {
    write: (bytes) => use((writable) => writable.write(bytes)),
    close: async () => stream && use((writable) => writable.close()),
    discard: async () => {
      await stream?.then((writable) => writable.abort()).catch(() => {});
      await remove();
    },
  };
}

/**
 * With a full disk or a withdrawn permission, no later file would fare better.
 * @param {unknown} error
 */
function rethrowIfFatal(error) {
  const isFatal = error instanceof DOMException && ["QuotaExceededError", "NotAllowedError"].includes(error.name);
  if (isFatal) throw asSinkFailure(error);
  return null;
}

/**
 * @param {FileSystemDirectoryHandle} folder
 * @param {string} name
 */
async function folderHas(folder, name) {
  try {
    await folder.getFileHandle(name);
    return true;
  } catch (error) {
    const kind = error instanceof DOMException ? error.name : "";
    if (kind !== "NotFoundError" && kind !== "TypeMismatchError") throw error;
    return kind === "TypeMismatchError";
  }
}
