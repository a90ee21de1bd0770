// Starts the reader, and connects the screens.

/** Phones count as the desktop system whose limits on names they share. */
function systemOfBrowser() {
  if (/Windows|Android/.test(navigator.userAgent)) return "windows";
  return /Macintosh|iPhone|iPad/.test(navigator.userAgent) ? "macos" : "other";
}

async function startPage() {
  byId("unsupported").hidden = true;
  try {
    connectScreens(await Reader.start(systemOfBrowser()));
  } catch (error) {
    byId("unsupported-detail").textContent = `Details: ${errorInWords(error)}`;
    byId("unsupported").hidden = false;
    return;
  }
  byId("unsupported").remove();
  byId("app").hidden = false;
  showScreen("finding");
}

/** @param {Reader} reader */
function connectScreens(reader) {
  const choosing = new ChoosingScreen(reader, async (job) => {
    // After a double click, or a folder dialog that was left open, one may already be running.
    if (byId("choosing").hidden) return;
    const { outcome, delivery } = await runSaveJob(reader, job);
    showResult(reportOf(job, outcome, delivery), delivery);
  });
  new FindingScreen(reader, (opened) => choosing.show(opened));
  byId("back-to-drives").addEventListener("click", () => showScreen("finding"));
  byId("add-drive").addEventListener("click", () => {
    showScreen("finding");
    showNotice("folder-notice", "calm", ["Add a drive that is marked “Spare”, or a copy of any drive."]);
  });
  byId("back-to-files").addEventListener("click", () => choosing.resume());
}

document.addEventListener("DOMContentLoaded", startPage);
