// Puts things on the page. A string always becomes text, never markup.

/** @typedef {Node | string} Content */

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {Content[]} contents
 */
function element(tag, className, ...contents) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...contents);
  return made;
}

/** @param {Content[]} contents */
function paragraph(...contents) {
  return element("p", "", ...contents);
}

/**
 * A name from a medium. It can neither reorder the words around it nor disguise its own ending.
 * @param {string} text
 */
function isolated(text) {
  const made = element("bdi", "");
  made.textContent = text.replace(/[\u202a-\u202e\u2066-\u2069]/g, "\ufffd");
  return made;
}

/** @param {string} text */
function quoted(text) {
  return element("span", "", "“", isolated(text), "”");
}

/** @param {string} detail */
function technicalDetail(detail) {
  const text = element("p", "quiet", isolated(detail));
  return element("details", "", element("summary", "", "Details"), text);
}

/**
 * @param {string} id
 * @param {"calm" | "caution"} tone
 * @param {Content[]} sentence
 * @param {string | null} [detail]
 */
function showNotice(id, tone, sentence, detail) {
  const notice = byId(id);
  notice.classList.toggle("caution", tone === "caution");
  notice.replaceChildren(paragraph(...sentence), ...(detail ? [technicalDetail(detail)] : []));
  notice.scrollIntoView({ block: "nearest" });
}

/** @param {string} id */
function clearNotice(id) {
  byId(id).replaceChildren();
}

const STEP_OF_SCREEN = { finding: 0, choosing: 1, saving: 2, result: 2 };

/**
 * The focus goes to the heading, so that a screen reader starts there.
 * @param {keyof typeof STEP_OF_SCREEN} screen
 */
function showScreen(screen) {
  for (const id of Object.keys(STEP_OF_SCREEN)) byId(id).hidden = id !== screen;
  [...byId("steps").children].forEach((step, index) => {
    if (index === STEP_OF_SCREEN[screen]) step.setAttribute("aria-current", "step");
    else step.removeAttribute("aria-current");
  });
  byId("app").dataset.screen = screen;
  byId(`${screen}-title`).focus();
}
