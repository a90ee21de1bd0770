// The third step: runs a restore and shows how far it is.

const PROGRESS_INTERVAL_MS = 250;
/** Any earlier, the time left would be a wild guess. */
const ESTIMATE_AFTER_SECONDS = 3;
/** A file takes about as long to create as this many bytes take to restore. */
const BYTES_PER_FILE_CREATED = 100_000;

/**
 * @param {Reader} reader
 * @param {SaveJob} job
 * @returns {Promise<{ outcome: Outcome, delivery: Delivery }>}
 */
async function runSaveJob(reader, { selection, destination }) {
  const cancel = byId("cancel", HTMLButtonElement);
  const cancelled = new AbortController();
  const ended = new AbortController();
  const started = performance.now();
  /** @type {Progress} */
  let progress = { bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 };
  const show = () => showProgress(progress, (performance.now() - started) / 1000, cancelled.signal.aborted);
  const stop = () => {
    cancel.disabled = true;
    cancelled.abort();
    show();
  };

  cancel.disabled = false;
  cancel.addEventListener("click", stop, { signal: ended.signal });
  window.addEventListener("beforeunload", (event) => event.preventDefault(), { signal: ended.signal });
  byId("saving-hint").textContent = destination.hint;
  show();
  showScreen("saving");
  const timer = setInterval(show, PROGRESS_INTERVAL_MS);
  // A computer that goes to sleep may lose its drives.
  const wakeLock = navigator.wakeLock?.request("screen").catch(() => null);

  const outcome = await reader
    .restore(selection, destination, (latest) => (progress = latest), cancelled.signal)
    .catch((error) => brokenOutcome(progress, error));
  cancel.disabled = true;
  const hasOnlyFoldersOfLostFiles = outcome.files === 0 && progress.totalFiles > 0;
  const delivery = await destination.finish(outcome.wasCancelled || hasOnlyFoldersOfLostFiles);

  clearInterval(timer);
  ended.abort();
  wakeLock?.then((lock) => lock?.release());
  return { outcome, delivery };
}

/**
 * @param {Progress} progress
 * @param {unknown} error
 * @returns {Outcome}
 */
function brokenOutcome({ files, bytes }, error) {
  const failure = { kind: /** @type {const} */ ("not-saved"), detail: errorInWords(error) };
  return { files, bytes, problems: [], wasCancelled: false, wasDamaged: false, failure };
}

/**
 * @param {Progress} progress
 * @param {number} seconds
 * @param {boolean} isStopping
 */
function showProgress({ bytes, totalBytes, files, totalFiles }, seconds, isStopping) {
  const total = totalBytes + totalFiles * BYTES_PER_FILE_CREATED;
  const done = total > 0 ? (bytes + files * BYTES_PER_FILE_CREATED) / total : 0;
  let status = "Working out how long this will take…";
  if (isStopping) status = "Stopping…";
  else if (done >= 1) status = "Almost done…";
  else if (done > 0 && seconds >= ESTIMATE_AFTER_SECONDS) status = timeLeftInWords((seconds * (1 - done)) / done);
  byId("time-left").textContent = status;
  byId("progress", HTMLProgressElement).value = done;
  const fileCount = `${NUMBER_FORMAT.format(files)} of ${countInWords(totalFiles, "file")}`;
  byId("progress-text").textContent = total > 0 ? `${fileCount}, ${sizeInWords(bytes)} of ${sizeInWords(totalBytes)}` : "";
}
