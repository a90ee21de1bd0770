// The workers that decode records for one restore, ahead of the one that leads it.

class Helpers {
  /** @type {{ started: Promise<ReaderWorker>, load: number }[]} */
  #helpers = [];
  /** @type {Map<number, Promise<Reply | null>>} */
  #records = new Map();
  #limit;
  #start;

  /**
   * @param {number} limit
   * @param {() => Promise<ReaderWorker>} start
   */
  constructor(limit, start) {
    this.#limit = limit;
    this.#start = start;
  }

  /** @param {Order} order */
  order(order) {
    if (this.#helpers.length < this.#limit) this.#helpers.push({ started: this.#start(), load: 0 });
    const helper = this.#helpers.reduce((a, b) => (b.load < a.load ? b : a));
    helper.load += 1;
    const decoding = helper.started.then((worker) => worker.perform({ decode: order }));
    // The lead then reads the record itself, and knows what to make of a failure.
    this.#records.set(order.ticket, decoding.catch(() => null).finally(() => (helper.load -= 1)));
  }

  /**
   * @param {number} ticket
   * @returns {Promise<Reply | null>}
   */
  async collect(ticket) {
    const record = this.#records.get(ticket);
    this.#records.delete(ticket);
    return record ?? null;
  }

  stop() {
    for (const { started } of this.#helpers) started.then((worker) => worker.stop("the restore has ended"), () => {});
  }
}
