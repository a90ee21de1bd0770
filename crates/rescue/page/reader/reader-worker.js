// The page's end of one worker.

class ReaderWorker {
  /** @type {Map<number, (reply: Reply) => void>} */
  #waiting = new Map();
  #nextId = 0;
  /** @type {Reply | null} What every task gets once the worker has died. */
  #death = null;
  #worker;

  /** @param {Worker} worker */
  constructor(worker) {
    this.#worker = worker;
    worker.onmessage = (/** @type {MessageEvent<{ id: number, reply: Reply }>} */ { data }) => {
      this.#waiting.get(data.id)?.(data.reply);
      this.#waiting.delete(data.id);
    };
    worker.onerror = (event) => this.stop(event.message || "the browser does not run the worker");
  }

  /**
   * Rejects with a `ReaderError`. The bytes of a request are handed over.
   * @param {Task} task
   * @returns {Promise<Reply>}
   */
  async perform(task) {
    const id = this.#nextId++;
    /** @type {Reply} */
    const reply =
      this.#death ??
      (await new Promise((resolve) => {
        this.#worker.postMessage({ id, task }, "bytes" in task && task.bytes ? [task.bytes.buffer] : []);
        this.#waiting.set(id, resolve);
      }));
    if (reply.value.error) throw new ReaderError(reply.value.error.kind, reply.value.error.detail);
    return reply;
  }

  /**
   * @param {object} request
   * @returns {Promise<any>}
   */
  async ask(request) {
    return (await this.perform({ request, bytes: null })).value;
  }

  /** @param {string} detail */
  stop(detail) {
    this.#worker.terminate();
    this.#death = { value: { error: { kind: "other", detail } }, bytes: new Uint8Array(0) };
    for (const resolve of this.#waiting.values()) resolve(this.#death);
    this.#waiting.clear();
  }
}
