// What the page and its workers tell each other. crates/archive/src/page has the other side.

/**
 * @typedef {object} NumberedFile
 * @property {number} number
 * @property {string} path
 * @property {File} file
 */

/**
 * A record for a helper to decode.
 * @typedef {object} Order
 * @property {number} ticket
 * @property {number[] | null} key
 */

/**
 * @typedef {{ start: ArrayBuffer }
 *   | { add: { name: string, files: NumberedFile[] } }
 *   | { decode: Order }
 *   | { request: object, bytes: Uint8Array<ArrayBuffer> | null }} Task
 */

/**
 * @typedef {object} Reply
 * @property {any} value It has an `error` if the task failed.
 * @property {Uint8Array<ArrayBuffer>} bytes
 */

/**
 * Each file gives "begin", then "data" in ascending order or "lost", and then "end".
 * @typedef {{ type: "begin", entries: number[] }
 *   | { type: "data", offset: number, len: number }
 *   | { type: "lost" }
 *   | { type: "end", size: number, loss: "lost" | "unreadable" | null, hasChanged: boolean }
 *   | { type: "leftOut", path: string }} FileEvent
 */

/**
 * What a restore has done since its last pause. The bytes of its "data" come beside it, end to end.
 * @typedef {object} Step
 * @property {FileEvent[]} events
 * @property {Order[]} orders
 * @property {number | null} awaited The ticket of the order that the next step needs.
 * @property {boolean} wasDamaged
 * @property {boolean} isDone
 * @property {{ kind: string, detail: string } | null} failure
 */
