// The page's reader under Node, with stand-ins for workers and for a browser's files.

import { closeSync, openSync, readSync, readdirSync, statSync } from "node:fs";
import { basename, join, relative } from "node:path";

function part(page, opening) {
  const start = page.lastIndexOf(opening) + opening.length;
  return page.slice(start, page.indexOf("</script>", start));
}

class FileReaderSync {
  readAsArrayBuffer({ path, start, end }) {
    // A worker starts by trying to read a blob.
    if (!path) return new ArrayBuffer(1);
    const bytes = new Uint8Array(end - start);
    const descriptor = openSync(path);
    const count = readSync(descriptor, bytes, 0, bytes.length, start);
    closeSync(descriptor);
    return count === bytes.length ? bytes.buffer : bytes.buffer.slice(0, count);
  }
}

/** The files below a folder, as a browser hands them over. */
export function chosenFiles(folder) {
  const entries = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  return entries.flatMap((path) => {
    const status = statSync(path);
    const clamp = (offset) => Math.min(offset, status.size);
    const slice = (start, end) => ({ path, start: clamp(start), end: clamp(end) });
    const file = { size: status.size, lastModified: status.mtimeMs, slice };
    return status.isFile() ? [{ path: relative(folder, path), file }] : [];
  });
}

/** Gives a function that starts a reader from the text of a page. */
export function readerOf(page) {
  const runWorker = new Function("self", "FileReaderSync", "WebAssembly", part(page, 'id="reader-worker">'));
  let compiled;
  const compilingOnce = {
    instantiate: async (bytes, imports) => {
      compiled ??= WebAssembly.compile(bytes);
      return { instance: await WebAssembly.instantiate(await compiled, imports) };
    },
  };
  class Worker {
    #self = { postMessage: (data) => setImmediate(() => this.onmessage({ data })) };
    constructor() {
      runWorker(this.#self, FileReaderSync, compilingOnce);
    }
    postMessage(data) {
      setImmediate(() => this.#self.onmessage({ data }));
    }
    terminate() {}
  }
  const document = {
    addEventListener() {},
    getElementById: (id) => ({ textContent: part(page, `id="${id}">`) }),
  };
  const script = `${part(page, "<script>")}\nreturn Reader;`;
  const globals = { document, Worker, navigator: { hardwareConcurrency: 2 }, window: document };
  const Reader = new Function(...Object.keys(globals), script)(...Object.values(globals));
  return (system = "other") => Reader.start(system);
}

/** A sink that keeps the files that were closed, by their paths. */
export function memorySink() {
  const files = new Map();
  const file = async (path) => {
    const chunks = [];
    return {
      write: async (bytes) => void chunks.push(bytes),
      close: async () => void files.set(path, Buffer.concat(chunks)),
      discard: async () => {},
    };
  };
  return { files, folder: async () => {}, file };
}

/** Adds the folders, and opens the newest archive. `listing` is null if that fails. */
export async function open(reader, folders, { passphrase = null, at = null } = {}) {
  let finding;
  for (const folder of folders) finding = await reader.addFolder(basename(folder), chosenFiles(folder));
  const [archive] = finding.archives;
  if (!archive || archive.state === "needs-more") return { finding, listing: null };
  return reader.open(archive.key, passphrase, at).then(
    (listing) => ({ finding, listing }),
    (error) => ({ finding, listing: null, error }),
  );
}

export async function restore(reader, selection = null, sink = memorySink()) {
  const outcome = await reader.restore(selection, sink, () => {}, new AbortController().signal);
  return { outcome, files: sink.files };
}
