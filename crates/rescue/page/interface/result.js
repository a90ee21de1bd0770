// The last screen: what was saved and where, and what was not.

/** The text file has all of them. */
const RESULT_NAMES_SHOWN = 200;

/**
 * @param {SaveReport} report
 * @param {Delivery} delivery
 */
function showResult(report, delivery) {
  const [saved, ...remarks] = report.sentences;
  byId("result").dataset.verdict = report.verdict;
  byId("result-title").textContent = report.title;
  byId("result-summary").replaceChildren(
    element("p", "lead", saved),
    ...remarks.map((remark) => paragraph(remark)),
    ...(delivery.folder === null ? [] : [paragraph("Look in the new folder ", quoted(delivery.folder), ".")]),
    ...downloadDirections(delivery),
    ...(report.detail ? [technicalDetail(report.detail)] : []),
  );
  byId("result-problems").replaceChildren(...report.groups.map(resultGroup));
  byId("add-drive").hidden = !report.wantsAnotherDrive;
  byId("save-report").hidden = report.groups.length === 0;
  byId("save-report").onclick = () => {
    byId("result-summary").querySelector("button")?.remove();
    startDownload(new Blob([reportAsText(report)], { type: "text/plain" }), "Restore report.txt");
  };
  showScreen("result");
}

/** @param {Delivery} delivery */
function downloadDirections({ downloads, isZipped }) {
  if (downloads.length === 0) return [];
  const again = element("button", "plain", "Nothing arrived? Download it again");
  again.addEventListener("click", repeatDownload);
  const wait = "Keep this page open until the browser has finished downloading.";
  if (downloads.length === 1) {
    const unzip = isZipped ? " Double-click it, then copy the files out of it." : "";
    const where = paragraph("Look in your Downloads folder for ", quoted(downloads[0]), `.${unzip}`);
    return [where, paragraph(wait), paragraph(again)];
  }
  const check = `Check that all ${downloads.length} of these ZIP files are in your Downloads folder.`;
  const unzip = "Each holds some of the files. Double-click each, then copy the files out of it.";
  return [paragraph(`${check} ${unzip}`), nameList(downloads), paragraph(wait)];
}

/** @param {SaveReport["groups"][number]} group */
function resultGroup({ kind, title, advice, names }) {
  const heading = element("h3", "", `${title} (${NUMBER_FORMAT.format(names.length)})`);
  const section = element("div", "", heading, paragraph(advice), nameList(names.slice(0, RESULT_NAMES_SHOWN)));
  section.dataset.kind = kind;
  if (names.length > RESULT_NAMES_SHOWN) {
    const rest = NUMBER_FORMAT.format(names.length - RESULT_NAMES_SHOWN);
    section.append(paragraph(`There are ${rest} more. To see them all, save this list as a text file.`));
  }
  return section;
}

/** @param {string[]} names */
function nameList(names) {
  return element("ul", "names", ...names.map((name) => element("li", "", isolated(name))));
}
