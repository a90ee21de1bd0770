// What the ways of saving have in common.

/**
 * `finish` is called once, after the restore, and does not reject.
 * @typedef {Sink & { hint: string, finish(dropsRest: boolean): Promise<Delivery> }} Destination
 */

/**
 * Where the files went.
 * @typedef {object} Delivery
 * @property {string | null} folder The new folder, with the one around it.
 * @property {string[]} downloads Their names.
 * @property {boolean} isZipped Whether the downloads are ZIP files.
 * @property {string[]} diverted Files that the folder refused, which went to the downloads.
 * @property {UnsavedFile[]} unsaved Files that the reader counts as restored, and that did not arrive.
 */

/**
 * @typedef {object} UnsavedFile
 * @property {string} path
 * @property {number} size
 * @property {string | null} error `null` if the restore was cancelled.
 */

/** @param {unknown} error */
function asSinkFailure(error) {
  return error instanceof SinkFailure ? error : new SinkFailure(errorInWords(error));
}
