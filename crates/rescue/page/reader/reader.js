// The interface's one way to the media.

/** More would only wait for the drives, and each takes about 60 MB. */
const MAX_HELPERS = 4;

/** Why an archive does not open. */
class ReaderError extends Error {
  /**
   * @param {"passphrase" | "lost" | "invalid" | "newer" | "other"} kind
   * @param {string} detail
   */
  constructor(kind, detail) {
    super(detail);
    this.kind = kind;
  }
}

class Reader {
  /** @type {{ name: string, files: NumberedFile[] }[]} With only the files that are tercet's. */
  #folders = [];
  #fileCount = 0;
  /** @type {ListedEntry[]} */
  #entries = [];
  #lead;
  #startWorker;
  #helperCount;
  #system;

  /**
   * Rejects if the browser cannot run it.
   * @param {"windows" | "macos" | "other"} system Whose rules names are adapted to.
   * @returns {Promise<Reader>}
   */
  static async start(system) {
    const textOf = (/** @type {string} */ id) => document.getElementById(id)?.textContent ?? "";
    const deflated = Uint8Array.from(atob(textOf("reader-wasm")), (character) => character.charCodeAt(0));
    const inflating = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
    const wasm = await new Response(inflating).arrayBuffer();
    const script = URL.createObjectURL(new Blob([textOf("reader-worker")], { type: "text/javascript" }));
    const startWith = async (/** @type {() => Worker} */ newWorker, /** @type {number} */ helpers) => {
      const startWorker = async () => {
        const worker = new ReaderWorker(newWorker());
        await worker.perform({ start: wasm });
        return worker;
      };
      return new Reader(await startWorker(), startWorker, helpers, system);
    };
    const helpers = Math.min(navigator.hardwareConcurrency || 1, MAX_HELPERS);
    return startWith(() => new Worker(script), helpers).catch(async () => startWith(await loadSameThreadWorker(script), 1));
  }

  /**
   * @param {ReaderWorker} lead
   * @param {() => Promise<ReaderWorker>} startWorker
   * @param {number} helperCount
   * @param {string} system
   */
  constructor(lead, startWorker, helperCount, system) {
    this.#helperCount = helperCount;
    this.#lead = lead;
    this.#startWorker = startWorker;
    this.#system = system;
  }

  /**
   * @param {string} name
   * @param {ChosenFile[]} chosen
   * @returns {Promise<Finding>}
   */
  async addFolder(name, chosen) {
    const files = chosen.map(({ path, file }) => ({ number: this.#fileCount++, path, file }));
    const { outcome, detail, kept } = (await this.#lead.perform({ add: { name, files } })).value;
    const isKept = new Set(kept);
    this.#folders.push({ name, files: files.filter(({ number }) => isKept.has(number)) });
    const { archives, refusal } = await this.#lead.ask({ describe: {} });
    const isRefused = refusal !== null && archives.length === 0;
    return { outcome: isRefused ? "unusable" : outcome, detail: detail ?? refusal, archives };
  }

  /**
   * Rejects with a `ReaderError`. Call it again after a further folder.
   * @param {string} key
   * @param {string | null} passphrase
   * @param {number | null} at Shows a series as it stood at this set. `null` shows all ever added.
   * @returns {Promise<Listing>}
   */
  async open(key, passphrase, at) {
    /** @type {Listing} */
    const listing = await this.#lead.ask({ open: { key, passphrase, at, system: this.#system } });
    this.#entries = listing.entries;
    return listing;
  }

  /**
   * Restores entries of the open archive, each folder with all that is in it.
   * @param {number[] | null} selection Indices into the listing, or `null` for all.
   * @param {Sink} sink
   * @param {(progress: Progress) => void} onProgress
   * @param {AbortSignal} signal
   * @returns {Promise<Outcome>}
   */
  async restore(selection, sink, onProgress, signal) {
    const saver = new Saver(this.#entries, selection, sink, onProgress, signal);
    const helpers = new Helpers(this.#helperCount, async () => {
      const helper = await this.#startWorker();
      for (const add of this.#folders) await helper.perform({ add });
      return helper;
    });
    /** @type {Step["failure"]} */
    let failure = null;
    let wasDamaged = false;
    let saving = Promise.resolve();
    try {
      await this.#lead.ask({ begin: { selection: saver.wanted } });
      for (let record = null, isDone = false; !isDone && !saver.hasStopped; ) {
        const request = { step: { hasRecord: record !== null } };
        const reply = await this.#lead.perform({ request, bytes: record?.bytes ?? null });
        /** @type {Step} */
        const step = reply.value;
        for (const order of step.orders) helpers.order(order);
        // The reader stays one step ahead of the sink, which bounds the memory.
        if (step.events.length > 0) {
          await saving;
          // Firefox hardly collects a buffer that came from a worker, so it is freed by hand.
          saving = saver.save(step.events, reply.bytes).then(() => void reply.bytes.buffer.transfer?.(0));
        }
        record = step.awaited === null ? null : await helpers.collect(step.awaited);
        wasDamaged ||= step.wasDamaged || Boolean(record?.value.isDamaged);
        ({ isDone, failure } = step);
      }
      await this.#lead.ask({ cancel: {} });
    } catch (error) {
      failure = { kind: "other", detail: error instanceof Error ? error.message : String(error) };
    }
    helpers.stop();
    await saving;
    return saver.finish(failure, wasDamaged);
  }
}
