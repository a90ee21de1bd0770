// Writes a ZIP file without compression, with ZIP64 fields where a number needs them.

/**
 * @typedef {object} ZipEntry
 * @property {Uint8Array} name That of a folder ends with "/".
 * @property {number} size
 * @property {number | null} modified
 * @property {number} offset
 * @property {number} crc
 * @property {boolean} isStreamed Whether its checksum follows the data.
 */

const ZIP_MAX_16 = 0xffff;
const ZIP_MAX_32 = 0xffffffff;
/** A file up to this size is held back until it is whole, so that discarding it costs nothing. */
const ZIP_HELD_SIZE = 16 * 1024 * 1024;
const ZIP_NAME_ENCODER = new TextEncoder();

class ZipWriter {
  /** @type {ZipEntry[]} */
  #entries = [];
  #spool;

  /** @param {Spool} spool */
  constructor(spool) {
    this.#spool = spool;
  }

  get entryCount() {
    return this.#entries.length;
  }

  /**
   * @param {string} path
   * @param {number | null} modified
   */
  async folder(path, modified) {
    await this.file(`${path}/`, 0, modified).close();
  }

  /**
   * @param {string} path
   * @param {number} size
   * @param {number | null} modified
   * @returns {SinkFile}
   */
  file(path, size, modified) {
    const spool = this.#spool;
    const name = ZIP_NAME_ENCODER.encode(path);
    if (name.length > ZIP_MAX_16) throw new Error("the name is too long for a ZIP file");
    /** @type {ZipEntry} */
    const entry = { name, size, modified, offset: spool.size, crc: 0, isStreamed: false };
    /** @type {Uint8Array[]} */
    const held = [];
    let length = 0;
    return {
      write: async (bytes) => {
        entry.crc = crc32(bytes, entry.crc);
        length += bytes.length;
        if (length <= ZIP_HELD_SIZE) return void held.push(bytes.slice());
        if (!entry.isStreamed) {
          entry.isStreamed = true;
          held.unshift(zipLocalHeader(entry));
        }
        await spool.write([...held.splice(0), bytes]);
      },
      close: async () => {
        if (length !== size) throw new Error("the file does not have the size that was listed");
        await spool.write(entry.isStreamed ? [zipDescriptor(entry)] : [zipLocalHeader(entry), ...held]);
        this.#entries.push(entry);
      },
      discard: async () => {
        if (entry.isStreamed) spool.cutTo(entry.offset);
      },
    };
  }

  async finish() {
    const start = this.#spool.size;
    for (const entry of this.#entries) await this.#spool.write([zipCentralHeader(entry)]);
    await this.#spool.write([zipEnd(this.#entries.length, start, this.#spool.size)]);
    return this.#spool.finish();
  }
}

/** The little-endian fields of a record. */
class ZipFields {
  /** @type {number[]} */
  #bytes = [];

  /** @param {number[]} values */
  u16(...values) {
    for (const value of values) this.#bytes.push(value & 255, (value >>> 8) & 255);
    return this;
  }

  /** @param {number[]} values */
  u32(...values) {
    for (const value of values) this.u16(value, value >>> 16);
    return this;
  }

  /** @param {number[]} values */
  u64(...values) {
    for (const value of values) this.u32(value % 2 ** 32, Math.floor(value / 2 ** 32));
    return this;
  }

  /** @param {Uint8Array[]} arrays */
  raw(...arrays) {
    for (const array of arrays) for (const byte of array) this.#bytes.push(byte);
    return this;
  }

  done() {
    return new Uint8Array(this.#bytes);
  }
}

/**
 * The time as MS-DOS has it: local, and from 1980 to 2107.
 * @param {number | null} modified
 */
function zipDosTime(modified) {
  const date = new Date(modified ?? Date.now());
  const year = date.getFullYear() - 1980;
  if (!(year >= 0 && year < 128)) return (1 << 21) | (1 << 16);
  const day = (year << 9) | ((date.getMonth() + 1) << 5) | date.getDate();
  return (day << 16) | (date.getHours() << 11) | (date.getMinutes() << 5) | (date.getSeconds() >> 1);
}

/**
 * @param {ZipEntry} entry
 * @param {number[]} wideValues
 */
function zipExtraFields({ modified }, wideValues) {
  const fields = new ZipFields();
  if (wideValues.length > 0) fields.u16(1, 8 * wideValues.length).u64(...wideValues);
  const seconds = Math.floor((modified ?? NaN) / 1000);
  if (Math.abs(seconds) < 2 ** 31) fields.u16(0x5455, 5).raw(Uint8Array.of(1)).u32(seconds);
  return fields.done();
}

/**
 * Adds the fields that the local and the central header share.
 * @param {ZipFields} fields
 * @param {ZipEntry} entry
 * @param {Uint8Array} extra
 */
function zipSharedFields(fields, entry, extra) {
  const size = Math.min(entry.size, ZIP_MAX_32);
  const version = Math.max(entry.size, entry.offset) >= ZIP_MAX_32 ? 45 : 20;
  const utf8Flag = 0x800;
  const descriptorFlag = entry.isStreamed ? 8 : 0;
  return fields
    .u16(version, utf8Flag | descriptorFlag, 0)
    .u32(zipDosTime(entry.modified), entry.crc, size, size)
    .u16(entry.name.length, extra.length);
}

/** @param {ZipEntry} entry */
function zipWideSizes({ size }) {
  return size >= ZIP_MAX_32 ? [size, size] : [];
}

/** @param {ZipEntry} entry */
function zipLocalHeader(entry) {
  const extra = zipExtraFields(entry, zipWideSizes(entry));
  const known = entry.isStreamed ? { ...entry, crc: 0 } : entry;
  return zipSharedFields(new ZipFields().u32(0x04034b50), known, extra).raw(entry.name, extra).done();
}

/** @param {ZipEntry} entry */
function zipDescriptor({ crc, size }) {
  const fields = new ZipFields().u32(0x08074b50, crc);
  return (size >= ZIP_MAX_32 ? fields.u64(size, size) : fields.u32(size, size)).done();
}

/** @param {ZipEntry} entry */
function zipCentralHeader(entry) {
  const { name, offset } = entry;
  const extra = zipExtraFields(entry, [...zipWideSizes(entry), ...(offset >= ZIP_MAX_32 ? [offset] : [])]);
  // Info-ZIP takes names from any system but Unix for code page 437.
  const madeOnUnix = 0x300 | 45;
  const attributes = name.at(-1) === 0x2f ? (0o40755 << 16) | 0x10 : 0o100644 << 16;
  return zipSharedFields(new ZipFields().u32(0x02014b50).u16(madeOnUnix), entry, extra)
    .u16(0, 0, 0)
    .u32(attributes, Math.min(offset, ZIP_MAX_32))
    .raw(name, extra)
    .done();
}

/**
 * @param {number} count
 * @param {number} start Of the central directory.
 * @param {number} end
 */
function zipEnd(count, start, end) {
  const fields = new ZipFields();
  if (count >= ZIP_MAX_16 || end >= ZIP_MAX_32) {
    fields.u32(0x06064b50).u64(44).u16(45, 45).u32(0, 0).u64(count, count, end - start, start);
    fields.u32(0x07064b50, 0).u64(end).u32(1);
  }
  const shortCount = Math.min(count, ZIP_MAX_16);
  return fields
    .u32(0x06054b50)
    .u16(0, 0, shortCount, shortCount)
    .u32(Math.min(end - start, ZIP_MAX_32), Math.min(start, ZIP_MAX_32))
    .u16(0)
    .done();
}
