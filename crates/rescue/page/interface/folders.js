// Turns what was chosen or dropped into lists of files.

/**
 * @typedef {object} GivenFolder
 * @property {string} name Empty for loose files, and where the browser does not tell.
 * @property {ChosenFile[]} files
 */

/**
 * @param {HTMLInputElement} input
 * @returns {GivenFolder}
 */
function folderOfInput(input) {
  const chosen = [...(input.files ?? [])];
  const files = chosen.map((file) => {
    const path = file.webkitRelativePath;
    return { path: path.slice(path.indexOf("/") + 1) || file.name, file };
  });
  return { name: chosen[0]?.webkitRelativePath.split("/")[0] ?? "", files };
}

/**
 * Call it within the drop event, after which the browser withdraws the items.
 * @param {DataTransfer} transfer
 * @returns {Promise<GivenFolder[]>}
 */
async function foldersOfDrop(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const dropped = items.map((item) => ({
    file: item.getAsFile(),
    entry: item.webkitGetAsEntry(),
    // Chromium cannot list an entry for a page that was opened from a file, but it has handles.
    handle: /** @type {{ getAsFileSystemHandle?(): Promise<FileSystemHandle | null> }} */ (item)
      .getAsFileSystemHandle?.()
      .catch(() => null),
  }));
  /** @type {GivenFolder[]} */
  const folders = [];
  /** @type {ChosenFile[]} */
  const loose = [];
  for (const { file, entry, handle } of dropped) {
    if (entry?.isDirectory) {
      /** @type {ChosenFile[]} */
      const files = [];
      const folder = await handle;
      await (folder ? collectFromHandle(folder, "", files) : collectFromEntry(entry, "", files));
      folders.push({ name: entry.name, files });
    } else if (file) {
      loose.push({ path: file.name, file });
    }
  }
  return loose.length > 0 ? [...folders, { name: "", files: loose }] : folders;
}

/** Most drives have folders that only the system may read. They must not hide the rest. */
function skipUnreadable() {}

/**
 * @param {FileSystemHandle} handle
 * @param {string} path
 * @param {ChosenFile[]} files
 */
async function collectFromHandle(handle, path, files) {
  if (handle instanceof FileSystemFileHandle) {
    files.push({ path, file: await handle.getFile() });
    return;
  }
  for await (const child of /** @type {FileSystemDirectoryHandle} */ (handle).values()) {
    await collectFromHandle(child, pathBelow(path, child.name), files).catch(skipUnreadable);
  }
}

/**
 * @param {FileSystemEntry} entry
 * @param {string} path
 * @param {ChosenFile[]} files
 */
async function collectFromEntry(entry, path, files) {
  if (entry.isFile) {
    const fileEntry = /** @type {FileSystemFileEntry} */ (entry);
    files.push({ path, file: await new Promise((ok, fail) => fileEntry.file(ok, fail)) });
    return;
  }
  const lister = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const children = await new Promise((ok, fail) => lister.readEntries(ok, fail));
    if (children.length === 0) return;
    for (const child of children) {
      await collectFromEntry(child, pathBelow(path, child.name), files).catch(skipUnreadable);
    }
  }
}

/**
 * @param {string} folder
 * @param {string} name
 */
function pathBelow(folder, name) {
  return folder ? `${folder}/${name}` : name;
}
