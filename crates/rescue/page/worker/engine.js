// One instance of the reader's WebAssembly, and the files that it reads.

class Engine {
  /** @type {Map<number, File>} */
  files = new Map();
  /** @type {Map<number, { offset: number, bytes: Uint8Array }>} */
  #prefetched = new Map();
  /** @type {{ memory: WebAssembly.Memory, serve: () => void } | null} */
  #exports = null;
  /** @type {Uint8Array[]} Its JSON and its bytes, for as long as a request is being served. */
  #request = [];
  /** @type {(value: any, bytes: Uint8Array<ArrayBuffer>) => void} */
  #onReply = () => {};

  #readPart;

  /** @param {(part: Blob) => Uint8Array} readPart It blocks, as the reader cannot wait. */
  constructor(readPart) {
    this.#readPart = readPart;
  }

  /** @param {ArrayBuffer} wasm */
  async start(wasm) {
    /** @type {Record<string, (...values: number[]) => number | void>} */
    const worker = {
      read: (file, offset, at, len) => this.#read(file, offset, this.#memory(at, len)),
      prefetch: (file, offset, len) => this.#prefetch(file, offset, len),
      request_len: (part) => this.#request[part].length,
      copy_request: (part, at) => this.#memory(at, this.#request[part].length).set(this.#request[part]),
      reply: (json, jsonLen, at, len) =>
        this.#onReply(JSON.parse(new TextDecoder().decode(this.#memory(json, jsonLen))), this.#memory(at, len)),
    };
    const { instance } = await WebAssembly.instantiate(wasm, { worker });
    this.#exports = /** @type {any} */ (instance.exports);
  }

  /**
   * The reply takes over the buffer of `bytes` if it fits, as a fresh one costs a page fault for every 4 KiB.
   * @param {object} request
   * @param {Uint8Array<ArrayBuffer> | null} bytes
   * @returns {Reply}
   */
  call(request, bytes = null) {
    return this.callWith(request, bytes, (value, lent) => {
      if (bytes && lent.length > 0 && lent.length <= bytes.length) {
        bytes.set(lent);
        return { value, bytes: bytes.subarray(0, lent.length) };
      }
      // Firefox hardly collects such a buffer. Chromium collects less of the others if it is freed by hand.
      if ("InternalError" in self) bytes?.buffer.transfer?.(0);
      return { value, bytes: lent.slice() };
    });
  }

  /**
   * Spares a copy: `take` is lent the reply's bytes, which lie in the reader's memory.
   * @template T
   * @param {object} request
   * @param {Uint8Array | null} bytes
   * @param {(value: any, lent: Uint8Array<ArrayBuffer>) => T} take
   * @returns {T}
   */
  callWith(request, bytes, take) {
    // A call that traps, as for lack of memory, never ends, and leaves the instance unusable.
    if (!this.#exports || this.#request.length > 0) throw new Error("the reader has stopped; load the page again");
    /** @type {T[]} */
    const taken = [];
    this.#onReply = (value, lent) => void taken.push(take(value, lent));
    this.#request = [new TextEncoder().encode(JSON.stringify(request)), bytes ?? new Uint8Array(0)];
    this.#exports.serve();
    this.#request = [];
    this.#prefetched.clear();
    return taken[0];
  }

  /**
   * @param {number} at It comes as a signed number.
   * @param {number} len
   */
  #memory(at, len) {
    return new Uint8Array(/** @type {ArrayBuffer} */ (this.#exports?.memory.buffer), at >>> 0, len);
  }

  /**
   * @param {number} number
   * @param {number} offset
   * @param {number} len
   */
  #load(number, offset, len) {
    return this.#readPart(/** @type {File} */ (this.files.get(number)).slice(offset, offset + len));
  }

  /**
   * @param {number} number
   * @param {number} offset
   * @param {number} len
   */
  #prefetch(number, offset, len) {
    try {
      this.#prefetched.set(number, { offset, bytes: this.#load(number, offset, len) });
    } catch {
      // The real read meets the error again.
    }
  }

  /**
   * @param {number} number
   * @param {number} offset
   * @param {Uint8Array} buffer
   * @returns {number} The count of bytes, -1 if the file is gone, or -2.
   */
  #read(number, offset, buffer) {
    const known = this.#prefetched.get(number);
    const start = offset - (known?.offset ?? 0);
    const isKnown = known && start >= 0 && start + buffer.length <= known.bytes.length;
    try {
      const bytes = isKnown ? known.bytes.subarray(start, start + buffer.length) : this.#load(number, offset, buffer.length);
      buffer.set(bytes);
      return bytes.length;
    } catch (error) {
      return error instanceof DOMException && error.name === "NotFoundError" ? -1 : -2;
    }
  }
}
