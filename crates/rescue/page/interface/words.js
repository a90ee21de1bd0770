// Numbers, sizes and times in plain words.

const NUMBER_FORMAT = new Intl.NumberFormat("en");
const DATE_FORMATS = {
  short: new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" }),
  long: new Intl.DateTimeFormat("en-GB", { dateStyle: "long" }),
  withTime: new Intl.DateTimeFormat("en-GB", { dateStyle: "long", timeStyle: "short" }),
};

/**
 * @param {number} count
 * @param {string} noun
 */
function countInWords(count, noun) {
  return `${NUMBER_FORMAT.format(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * In powers of 1000, as on the label of a drive.
 * @param {number} bytes
 */
function sizeInWords(bytes) {
  if (bytes < 1000) return countInWords(bytes, "byte");
  const units = ["kB", "MB", "GB", "TB", "PB", "EB"];
  let [value, unit] = [bytes / 1000, 0];
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= 1000;
  return `${value.toFixed(value < 9.95 ? 1 : 0)} ${units[unit]}`;
}

/**
 * Empty if there is no such date.
 * @param {string | number | null} time
 * @param {keyof typeof DATE_FORMATS} form
 */
function dateInWords(time, form) {
  const date = new Date(time ?? NaN);
  return Number.isNaN(date.getTime()) ? "" : DATE_FORMATS[form].format(date);
}

/** @param {number} seconds */
function timeLeftInWords(seconds) {
  if (seconds < 55) return "Less than a minute left";
  const minutes = Math.round(seconds / 60);
  if (minutes < 90) return `About ${countInWords(minutes, "minute")} left`;
  return `About ${countInWords(Math.round(minutes / 60), "hour")} left`;
}

/** @param {unknown} error */
function errorInWords(error) {
  return error instanceof Error ? error.message || error.name : String(error);
}

/**
 * A name for what is saved from an archive, which every system and browser accepts.
 * @param {string} archiveName
 */
function restoredName(archiveName) {
  const letters = [...archiveName.replace(/[^\p{L}\p{M}\p{N}_-]+/gu, " ")];
  return `Restored ${letters.slice(0, 50).join("").trim() || "files"}`;
}
