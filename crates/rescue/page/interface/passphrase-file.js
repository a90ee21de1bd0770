// Reads a passphrase from a file as the program does.

const MAX_PASSPHRASE_FILE_SIZE = 64 * 1024;

/**
 * The file is in UTF-8 or UTF-16, with any line ends. `null` if it cannot be such a file.
 * @param {Blob} file
 */
async function passphraseInFile(file) {
  if (file.size > MAX_PASSPHRASE_FILE_SIZE) return null;
  try {
    const bytes = new Uint8Array(await file.arrayBuffer());
    const text = new TextDecoder(encodingOfText(bytes), { fatal: true }).decode(bytes);
    return text.replace(/\r\n?/g, "\n").replace(/^\ufeff+|\n+$/g, "");
  } catch {
    return null;
  }
}

/** @param {Uint8Array} bytes */
function encodingOfText(bytes) {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const [even, odd] = [0, 1].map((at) => bytes.filter((byte, i) => !byte && i % 2 === at).length);
  if (odd > even) return "utf-16le";
  return even > 0 ? "utf-16be" : "utf-8";
}
