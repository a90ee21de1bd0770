// Collects a download that may be larger than memory.
//
// A Blob that is built from arrays stays in memory. One that is read from a stream goes to a
// temporary file, which the browser deletes with the Blob.

/** Browsers take chunks of about this size fastest. */
const SPOOL_CHUNK = 128 * 1024;
const SPOOL_QUEUE = 8 * 1024 * 1024;
/** Firefox reads a download into memory if it consists of many slices. */
const SPOOL_MAX_CUTS = 3;

class Spool {
  /** Without what was cut out. */
  size = 0;
  #written = 0;
  /** @type {{ start: number, end: number }[]} */
  #cuts = [];
  #batch = new Uint8Array(SPOOL_CHUNK);
  #batched = 0;
  /** @type {SinkFailure | undefined} */
  #failure;
  #wake = () => {};
  #controller;
  #blob;

  constructor() {
    /** @type {ReadableStreamDefaultController<Uint8Array>[]} */
    const started = [];
    const stream = new ReadableStream(
      { start: (controller) => void started.push(controller), pull: () => this.#wake() },
      new ByteLengthQueuingStrategy({ highWaterMark: SPOOL_QUEUE }),
    );
    this.#controller = started[0];
    this.#blob = new Response(stream).blob();
    this.#blob.catch((error) => {
      this.#failure = asSinkFailure(error);
      this.#wake();
    });
  }

  get canCut() {
    return this.#cuts.length < SPOOL_MAX_CUTS;
  }

  /**
   * Copies the chunks. Rejects only with a `SinkFailure`.
   * @param {Uint8Array[]} chunks
   */
  async write(chunks) {
    try {
      for (const chunk of chunks) this.#append(chunk);
    } catch (error) {
      this.#failure ??= asSinkFailure(error);
    }
    while (!this.#failure && (this.#controller.desiredSize ?? 1) <= 0) {
      await new Promise((resolve) => (this.#wake = () => resolve(null)));
    }
    if (this.#failure) throw this.#failure;
  }

  /** @param {Uint8Array} bytes */
  #append(bytes) {
    this.size += bytes.length;
    this.#written += bytes.length;
    for (let at = 0; at < bytes.length; ) {
      const next = bytes.subarray(at, at + SPOOL_CHUNK - this.#batched);
      at += next.length;
      if (next.length === SPOOL_CHUNK) {
        this.#controller.enqueue(next.slice());
        continue;
      }
      this.#batch.set(next, this.#batched);
      this.#batched += next.length;
      if (this.#batched === SPOOL_CHUNK) this.#flush();
    }
  }

  #flush() {
    if (this.#batched > 0) this.#controller.enqueue(this.#batch.slice(0, this.#batched));
    this.#batched = 0;
  }

  /**
   * Takes back what was written since the spool had this size. It cannot reach past an earlier cut.
   * @param {number} size
   */
  cutTo(size) {
    this.#cuts.push({ start: this.#written - (this.size - size), end: this.#written });
    this.size = size;
  }

  async finish() {
    if (this.#failure) throw this.#failure;
    this.#flush();
    this.#controller.close();
    const whole = await this.#blob;
    if (whole.size !== this.#written) throw new SinkFailure("the browser did not keep all the bytes");
    const starts = [0, ...this.#cuts.map(({ end }) => end)];
    const slices = starts.map((start, index) => whole.slice(start, this.#cuts[index]?.start));
    // With any other type, a browser may show the file or change the ending of its name.
    return new Blob(slices, { type: "application/octet-stream" });
  }

  abandon() {
    try {
      this.#controller.close();
    } catch {
      // It was closed already, or the browser has given up on it.
    }
  }
}
