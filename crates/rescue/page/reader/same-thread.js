// A stand-in for a worker, on the page's own thread. WebKit lets no worker of a page on a drive read a file.

/**
 * Gives a function that makes such a stand-in.
 * @param {string} script The address of the worker's script.
 * @returns {Promise<() => Worker>}
 */
async function loadSameThreadWorker(script) {
  await new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src: script, onload, onerror }));
  });
  return () => {
    const { port1, port2 } = new MessageChannel();
    /** @type {any} */ (window).serveTasks(port2, readOnThisThread);
    return /** @type {any} */ (Object.assign(port1, { terminate: () => port1.close() }));
  };
}

/**
 * Only a request can block here, and it can give only text. Its address never leaves the browser.
 * @param {Blob} part
 */
function readOnThisThread(part) {
  if (part.size === 0) return new Uint8Array(0);
  const address = URL.createObjectURL(new Blob([LEADING_BYTE, part]));
  try {
    const request = new XMLHttpRequest();
    request.open("GET", address, false);
    request.overrideMimeType("text/plain; charset=x-user-defined");
    request.send();
    const text = request.responseText;
    if (text.length !== 1 + part.size) throw new Error("the file cannot be read");
    const bytes = new Uint8Array(part.size);
    for (let at = 0; at < bytes.length; at++) bytes[at] = text.charCodeAt(1 + at);
    return bytes;
  } finally {
    URL.revokeObjectURL(address);
  }
}

/** Keeps the first bytes of a part from being taken for a byte-order mark. */
const LEADING_BYTE = "-";
