// Does the page's tasks. One worker leads a restore, and the others help it by decoding records.

class TaskRunner {
  #engine;

  /** @param {Engine} engine */
  constructor(engine) {
    this.#engine = engine;
  }

  /**
   * @param {string} name
   * @param {NumberedFile[]} files
   * @returns {Reply}
   */
  #addFolder(name, files) {
    for (const { number, file } of files) this.#engine.files.set(number, file);
    const described = files.map(({ number, path, file }) => ({
      number,
      path: this.#wellFormed(path),
      len: file.size,
      modified: Math.trunc(file.lastModified),
    }));
    const reply = this.#engine.call({ add: { name: this.#wellFormed(name), files: described } });
    const kept = new Set(reply.value.kept);
    for (const { number } of files) if (!kept.has(number)) this.#engine.files.delete(number);
    return reply;
  }

  /**
   * Without the lone surrogates that a name on Windows can have.
   * @param {string} text
   */
  #wellFormed(text) {
    return text.replace(/\p{Surrogate}/gu, "\ufffd");
  }

  /**
   * Gives a record's plain bytes only if its tag is right.
   * @param {Order} order
   * @returns {Promise<Reply>}
   */
  async #decode(order) {
    if (!order.key) return this.#engine.call({ join: order });
    const key = await crypto.subtle.importKey("raw", Uint8Array.from(order.key), "AES-GCM", false, ["decrypt"]);
    const { value, decrypting } = this.#engine.callWith({ join: order }, null, (value, sealed) => {
      if (value.error) return { value, decrypting: null };
      const iv = Uint8Array.from(value.seal.nonce);
      const additionalData = Uint8Array.from(value.seal.associatedData);
      // WebCrypto takes its copy before it returns.
      return { value, decrypting: crypto.subtle.decrypt({ name: "AES-GCM", iv, additionalData }, key, sealed) };
    });
    if (!decrypting) throw new Error(value.error.detail);
    const payload = new Uint8Array(await decrypting);
    if (!value.seal.isCompressed) return { value, bytes: payload };
    const expanded = this.#engine.call({ expand: {} }, payload);
    return { value: { ...value, ...expanded.value }, bytes: expanded.bytes };
  }

  /**
   * @param {Task} task
   * @returns {Promise<Reply>}
   */
  async perform(task) {
    if ("add" in task) return this.#addFolder(task.add.name, task.add.files);
    if ("decode" in task) return this.#decode(task.decode);
    if ("request" in task) return this.#engine.call(task.request, task.bytes);
    if (!crypto.subtle) throw new Error("the browser lacks WebCrypto");
    await this.#engine.start(task.start);
    return { value: {}, bytes: new Uint8Array(0) };
  }
}

/**
 * @param {MessagePort | typeof self} port
 * @param {(part: Blob) => Uint8Array} readPart
 */
function serveTasks(port, readPart) {
  const runner = new TaskRunner(new Engine(readPart));
  port.onmessage = async (/** @type {MessageEvent<{ id: number, task: Task }>} */ { data: { id, task } }) => {
    /** @type {Reply} */
    const reply = await (async () => {
      // This fails where the browser lets no worker read.
      if ("start" in task) readPart(new Blob(["?"]));
      return runner.perform(task);
    })().catch((error) => ({ value: { error: { kind: "other", detail: String(error) } }, bytes: new Uint8Array(0) }));
    port.postMessage({ id, reply }, { transfer: [reply.bytes.buffer] });
  };
}

if (!("document" in self)) serveTasks(self, (part) => new Uint8Array(new FileReaderSync().readAsArrayBuffer(part)));
