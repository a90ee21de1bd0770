// Turns the events of a restore into calls of a sink, and keeps account of every wanted entry.

/** What a hole reads as. */
const ZEROS = new Uint8Array(1 << 20);

/** A sink throws this where no further file can be saved, as on a full disk. */
class SinkFailure extends Error {}

class Saver {
  /** @type {Problem[]} */
  #problems = [];
  /** @type {Set<number>} The wanted entries that are neither saved nor among the problems. */
  #unsettled = new Set();
  /** @type {Map<number, string>} The paths of the folders that the sink has been given. */
  #folders = new Map([[-1, ""]]);
  /** @type {{ index: number, file: SinkFile | null, written: number } | null} */
  #current = null;
  #progress = { bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 };
  #restored = { files: 0, bytes: 0 };
  /** @type {SinkFailure | null} */
  #sinkFailure = null;
  #entries;
  #sink;
  #onProgress;
  #signal;

  /**
   * @param {ListedEntry[]} entries
   * @param {number[] | null} selection
   * @param {Sink} sink
   * @param {(progress: Progress) => void} onProgress
   * @param {AbortSignal} signal
   */
  constructor(entries, selection, sink, onProgress, signal) {
    this.#entries = entries;
    this.#sink = sink;
    this.#onProgress = onProgress;
    this.#signal = signal;
    const selected = new Set(selection ?? [-1]);
    entries.forEach(({ parent, kind, size }, index) => {
      if (!selected.has(index) && !selected.has(parent)) return;
      selected.add(index);
      this.#unsettled.add(index);
      this.#progress.totalFiles += Number(kind === "file");
      this.#progress.totalBytes += size;
    });
  }

  /** The indices of the wanted entries, or `null` if those are all. */
  get wanted() {
    return this.#unsettled.size === this.#entries.length ? null : [...this.#unsettled];
  }

  get hasStopped() {
    return this.#signal.aborted || this.#sinkFailure !== null;
  }

  /**
   * Never rejects.
   * @param {FileEvent[]} events
   * @param {Uint8Array<ArrayBuffer>} bytes
   */
  async save(events, bytes) {
    /** @type {{ names: number[], event: number, byte: number }} A file's further names, and where it began. */
    let again = { names: [], event: 0, byte: 0 };
    for (let at = 0, byte = 0; at < events.length && !this.hasStopped; at++) {
      const event = events[at];
      if (event.type === "begin") {
        again = { names: event.entries.slice(1).reverse(), event: at, byte };
        await this.#begin(event.entries[0]);
      } else if (event.type === "data") {
        await this.#write(event.offset, bytes.subarray(byte, (byte += event.len)));
      } else if (event.type === "lost") {
        await this.#discard();
      } else if (event.type === "leftOut") {
        this.#problems.push({ path: event.path, kind: "left-out" });
      } else {
        await this.#end(event);
        const name = again.names.pop();
        if (name === undefined || this.hasStopped) continue;
        ({ event: at, byte } = again);
        await this.#begin(name);
      }
    }
    this.#onProgress({ ...this.#progress });
  }

  /**
   * @param {Step["failure"]} failure The reader's.
   * @param {boolean} wasDamaged
   * @returns {Promise<Outcome>}
   */
  async finish(failure, wasDamaged) {
    await this.#discard();
    const isCutShort = this.hasStopped || (failure !== null && failure.kind !== "lost");
    for (const index of this.#unsettled) {
      const { kind, target } = this.#entries[index];
      if (kind === "file") this.#report(index, isCutShort ? "not-reached" : "lost");
      else if (kind !== "folder") this.#report(index, kind, target);
      else if (!isCutShort && !this.hasStopped) await this.#folder(index);
    }
    const notSaved = this.#sinkFailure?.message ?? this.#problems.find((it) => it.kind === "not-saved")?.detail;
    /** @type {Outcome["failure"]} */
    let worst = null;
    if (failure) worst = { kind: failure.kind === "invalid" || failure.kind === "lost" ? failure.kind : "not-saved", detail: failure.detail };
    else if (notSaved !== undefined) worst = { kind: "not-saved", detail: notSaved };
    else if (this.#problems.some((it) => it.kind === "lost")) worst = { kind: "lost", detail: "some files have no content" };
    return { ...this.#restored, problems: this.#problems, wasCancelled: this.#signal.aborted, wasDamaged, failure: worst };
  }

  /**
   * Gives the sink this folder and those above it, once. Returns its path, with a "/" after it.
   * @param {number} index
   */
  async #folder(index) {
    const lacking = [];
    for (let at = index; !this.#folders.has(at); at = this.#entries[at].parent) lacking.push(at);
    for (const at of lacking.reverse()) {
      const { parent, name, savedAs, modified } = this.#entries[at];
      const path = this.#folders.get(parent) + (savedAs ?? name);
      this.#folders.set(at, `${path}/`);
      await this.#sink.folder(path, modified).catch((error) => this.#refused(at, error));
    }
    return this.#folders.get(index);
  }

  /** @param {number} index */
  async #begin(index) {
    const { parent, name, savedAs, size, modified } = this.#entries[index];
    const path = (await this.#folder(parent)) + (savedAs ?? name);
    this.#current = { index, file: null, written: 0 };
    try {
      this.#current.file = await this.#sink.file(path, size, modified);
    } catch (error) {
      this.#refused(index, error);
    }
  }

  /**
   * @param {number} offset
   * @param {Uint8Array<ArrayBuffer>} bytes
   */
  async #write(offset, bytes) {
    const current = this.#current;
    // A file that shrank while it was packed has data past its end. A stream may have no listed size.
    const size = (current && this.#entries[current.index].size) || Infinity;
    const end = Math.min(offset + bytes.length, size);
    while (current?.file && current.written < end && !this.hasStopped) {
      const { written } = current;
      const next = written < offset ? ZEROS.subarray(0, Math.min(offset, end) - written) : bytes.subarray(0, end - offset);
      await current.file.write(next).catch((error) => {
        this.#refused(current.index, error);
        return this.#discard();
      });
      current.written += next.length;
      this.#progress.bytes += next.length;
      if (written >= offset) continue;
      // A long hole waits for nothing, and would keep the page from drawing and from being cancelled.
      if (current.written % (64 * ZEROS.length) < next.length) {
        this.#onProgress({ ...this.#progress });
        await new Promise((resolve) => setTimeout(resolve));
      }
    }
  }

  /** @param {FileEvent & { type: "end" }} end */
  async #end({ size, loss, hasChanged }) {
    await this.#write(size, ZEROS.subarray(0, 0));
    const current = this.#current;
    if (!current || this.hasStopped) return;
    const { index, file, written } = current;
    try {
      if (file && !loss && written === size) {
        await file.close();
        current.file = null;
        this.#restored = { files: this.#restored.files + 1, bytes: this.#restored.bytes + size };
        if (hasChanged) this.#report(index, "changed");
        this.#unsettled.delete(index);
      }
    } catch (error) {
      this.#refused(index, error);
    }
    await this.#discard();
    if (this.#unsettled.has(index)) this.#report(index, loss ?? "lost");
    this.#progress.files += 1;
    this.#progress.bytes += Math.max(this.#entries[index].size - written, 0);
    this.#current = null;
  }

  async #discard() {
    const current = this.#current;
    if (!current?.file) return;
    const { file, index } = current;
    current.file = null;
    await file.discard().catch((error) => this.#refused(index, error));
  }

  /**
   * @param {number} index
   * @param {unknown} error
   */
  #refused(index, error) {
    if (error instanceof SinkFailure) this.#sinkFailure ??= error;
    if (this.#unsettled.has(index)) this.#report(index, "not-saved", error instanceof Error ? error.message : String(error));
  }

  /**
   * @param {number} index
   * @param {Problem["kind"]} kind
   * @param {string} [detail]
   */
  #report(index, kind, detail) {
    const names = [];
    for (let at = index; at >= 0; at = this.#entries[at].parent) names.push(this.#entries[at].name);
    this.#problems.push({ path: names.reverse().join("/"), kind, detail });
    this.#unsettled.delete(index);
  }
}
