// What the reader and the interface tell each other. Every string in here may come from a medium.

/**
 * A file in a folder that was chosen or dropped.
 * @typedef {object} ChosenFile
 * @property {string} path Below that folder, with "/" between names.
 * @property {File} file
 */

/**
 * What one more folder has changed.
 * @typedef {object} Finding
 * @property {"added" | "repeated" | "list-only" | "empty" | "unrelated" | "unusable" | "newer"} outcome
 *   "repeated": it has only what earlier folders had. "list-only": it tells of an archive and holds
 *   no part of it. "unusable": its files are tercet's, and damaged or against the format.
 *   "newer": a later tercet wrote them.
 * @property {string | null} detail The reader's own, technical words.
 * @property {FoundArchive[]} archives All that the folders so far hold, newest first.
 */

/**
 * A set, or a series of sets.
 * @typedef {object} FoundArchive
 * @property {string} key It stays the same as folders are added.
 * @property {string} name
 * @property {string | null} written By RFC 3339. For a series, that of its newest set at hand.
  * @property {boolean} isDateOfFiles Whether that is only the date of its files, which a copy may reset.
 * @property {string | null} message The owner's words. It may have several lines.
 * @property {"needs-more" | "has-gaps" | "ready"} state With "has-gaps" it opens, but discs, files
 *   or earlier sets are still lacking, so some files may not come back.
 * @property {number} moreNeeded How many more drives it takes to open it. 0 unless "needs-more".
 * @property {Drive[]} drives All that it was written to.
 * @property {string[]} gaps For "has-gaps": what is lacking, each by its label or file name.
 * @property {boolean} hasPassphrase
 * @property {number} sets 1, or how many sets the series has as far as the folders show.
 */

/**
 * @typedef {object} Drive
 * @property {string | null} label The owner's name for it, or what is to be written on a disc.
 * @property {string | null} place The folder or server that it was when the archive was written.
 * @property {string} file The name of a file that it should have.
 * @property {boolean} isFound
 */

/**
 * An open archive.
 * @typedef {object} Listing
 * @property {ListedEntry[]} entries A folder comes before its contents, and they follow it at once.
 * @property {boolean} lacksNames Whether damage has cost the names of some files.
 * @property {{ number: number, written: string | null }[]} sets Of a series, oldest first. Else empty.
 */

/**
 * @typedef {object} ListedEntry
 * @property {number} parent The index of its folder among the entries, or -1 at the top.
 * @property {string} name To be shown. Control characters and bytes that are no text are escaped.
 * @property {string} [savedAs] The name that it gets on this system, if that differs.
 * @property {"file" | "folder" | "link" | "special"} kind A hard link is a "file", and is saved as a
 *   copy. A symbolic link ("link"), a pipe and a device are never saved.
 * @property {number} size In bytes. 0 for all but files, and for a stream whose end is lost.
 * @property {number | null} modified In milliseconds since 1970.
 * @property {string} [target] Where a symbolic link leads.
 */

/**
 * Where files go. The calls come one at a time, each after the one before has settled. Paths have
 * "/" between names, and each name is one that the system can hold. If a call rejects, that entry
 * counts as not restored and the others go on, unless the error is a `SinkFailure`.
 * @typedef {object} Sink
 * @property {(path: string, modified: number | null) => Promise<void>} folder It comes before all
 *   that is in it.
 * @property {(path: string, size: number, modified: number | null) => Promise<SinkFile>} file
 *   `size` is that of the listing.
 */

/**
 * One of `close` and `discard` is always called, and `discard` also after a failed `close`.
 * @typedef {object} SinkFile
 * @property {(bytes: Uint8Array<ArrayBuffer>) => Promise<void>} write The next bytes, at most 4 MiB.
 *   They are only lent, until the call settles.
 * @property {() => Promise<void>} close All its bytes have come, and are right.
 * @property {() => Promise<void>} discard It cannot be restored whole. Nothing of it may stay.
 */

/**
 * @typedef {object} Progress
 * @property {number} bytes
 * @property {number} totalBytes
 * @property {number} files
 * @property {number} totalFiles
 */

/**
 * How a restore ended.
 * @typedef {object} Outcome
 * @property {number} files Those that were restored whole.
 * @property {number} bytes
 * @property {Problem[]} problems
 * @property {boolean} wasCancelled
 * @property {boolean} wasDamaged Whether damage was met, even if it cost nothing.
 * @property {{ kind: "lost" | "invalid" | "not-saved", detail: string } | null} failure Not null if
 *   the restore may not be called a success. "lost": data or names are not to be had. "invalid": the
 *   archive breaks the format. "not-saved": the sink or the browser has failed.
 */

/**
 * @typedef {object} Problem
 * @property {string} path To be shown.
 * @property {"lost" | "unreadable" | "left-out" | "not-saved" | "not-reached" | "link" | "special" | "changed"} kind
 *   "lost": the drives at hand lack its data. "unreadable", "left-out": it could not be read, in part
 *   or at all, when the archive was made. "not-reached": the restore ended before it. "changed" alone
 *   was restored: it changed while the archive was made.
 * @property {string} [detail] The sink's error, or where a link leads.
 */
