// The checksum of ZIP files, 16 bytes at a step.

const CRC32_TABLES = (() => {
  const tables = new Int32Array(16 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let value = byte;
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    tables[byte] = value;
  }
  for (let at = 256; at < tables.length; at++) {
    tables[at] = (tables[at - 256] >>> 8) ^ tables[tables[at - 256] & 255];
  }
  return tables;
})();

/**
 * @param {Uint8Array} bytes
 * @param {number} previous The checksum of what came before, or 0.
 */
function crc32(bytes, previous) {
  const t = CRC32_TABLES;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const length = bytes.length;
  let sum = ~previous;
  let at = 0;
  for (; at + 16 <= length; at += 16) {
    const a = view.getInt32(at, true) ^ sum;
    const b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true);
    const d = view.getInt32(at + 12, true);
    sum =
      t[0x300 + (d & 255)] ^ t[0x200 + ((d >>> 8) & 255)] ^ t[0x100 + ((d >>> 16) & 255)] ^ t[d >>> 24] ^
      t[0x700 + (c & 255)] ^ t[0x600 + ((c >>> 8) & 255)] ^ t[0x500 + ((c >>> 16) & 255)] ^ t[0x400 + (c >>> 24)] ^
      t[0xb00 + (b & 255)] ^ t[0xa00 + ((b >>> 8) & 255)] ^ t[0x900 + ((b >>> 16) & 255)] ^ t[0x800 + (b >>> 24)] ^
      t[0xf00 + (a & 255)] ^ t[0xe00 + ((a >>> 8) & 255)] ^ t[0xd00 + ((a >>> 16) & 255)] ^ t[0xc00 + (a >>> 24)];
  }
  for (; at < length; at++) sum = (sum >>> 8) ^ t[(sum ^ bytes[at]) & 255];
  return ~sum >>> 0;
}
