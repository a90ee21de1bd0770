// Shows a file tree. Only the rows in view exist, so its size does not matter.

/**
 * @typedef {object} TreeRow
 * @property {number} index Of its entry.
 * @property {number} depth
 * @property {number} position Among its siblings, from 1.
 * @property {number} siblings
 * @property {boolean} isOpen
 */

/** As `.row` in the style sheet. */
const TREE_ROW_REM = 2.75;
/** Browsers cannot lay out much more. A longer list scrolls faster instead. */
const TREE_MAX_PIXELS = 8e6;
const TREE_SPARE_ROWS = 4;

class TreeView {
  #view = byId("tree");
  #canvas = element("div", "");
  #tree = new FileTree([]);
  /** @type {TreeRow[]} */
  #rows = [];
  /** @type {Map<TreeRow, HTMLElement>} */
  #drawn = new Map();
  #active = 0;
  #showsPlaces = false;
  #nextId = 0;
  #onSelect;

  /** @param {() => void} onSelect */
  constructor(onSelect) {
    this.#onSelect = onSelect;
    this.#canvas.setAttribute("role", "presentation");
    this.#view.append(this.#canvas);
    this.#view.addEventListener("scroll", () => this.draw());
    this.#view.addEventListener("keydown", (event) => this.#press(event));
    window.addEventListener("resize", () => this.draw());
  }

  /**
   * @param {FileTree} tree
   * @param {number[] | null} found The result of a search, or `null` for the whole tree.
   */
  show(tree, found) {
    this.#tree = tree;
    this.#showsPlaces = found !== null;
    this.#rows = treeRows(found ?? tree.children(-1), 0);
    // A folder that stands alone offers no choice.
    for (let at = 0; !found && at === this.#rows.length - 1; at++) this.#setOpen(at, true);
    this.#active = 0;
    this.#view.hidden = this.#rows.length === 0;
    this.#view.scrollTop = 0;
    this.draw();
  }

  #measure() {
    const rowHeight = TREE_ROW_REM * parseFloat(getComputedStyle(document.documentElement).fontSize);
    const fullHeight = this.#rows.length * rowHeight;
    this.#canvas.style.height = `${Math.min(fullHeight, TREE_MAX_PIXELS)}px`;
    const height = this.#view.clientHeight;
    const speed = Math.max(1, (fullHeight - height) / (TREE_MAX_PIXELS - height));
    return { rowHeight, height, speed, top: this.#view.scrollTop * speed };
  }

  draw() {
    const { rowHeight, height, top } = this.#measure();
    const shift = this.#view.scrollTop - top;
    const first = Math.max(0, Math.floor(top / rowHeight) - TREE_SPARE_ROWS);
    const end = Math.min(this.#rows.length, Math.ceil((top + height) / rowHeight) + TREE_SPARE_ROWS);
    const positions = Array.from({ length: Math.max(0, end - first) }, (_, at) => first + at);
    // A screen reader's cursor is on the active row, so that one stays.
    if (this.#active < first) positions.unshift(this.#active);
    else if (this.#active >= end && this.#active < this.#rows.length) positions.push(this.#active);

    const wanted = new Set(positions.map((at) => this.#rows[at]));
    for (const [row, node] of this.#drawn) {
      if (wanted.has(row)) continue;
      node.remove();
      this.#drawn.delete(row);
    }
    let next = this.#canvas.firstChild;
    for (const at of positions) {
      const row = this.#rows[at];
      const node = this.#drawn.get(row) ?? this.#build(row);
      if (node === next) next = node.nextSibling;
      else this.#canvas.insertBefore(node, next);
      node.style.top = `${at * rowHeight + shift}px`;
      this.#showState(row, node, at === this.#active);
    }
  }

  /** @param {TreeRow} row */
  #build(row) {
    const { name, kind, parent, modified } = this.#tree.entries[row.index];
    const label = element("span", "label", element("span", "name", isolated(name)));
    if (this.#showsPlaces && row.depth === 0 && parent >= 0) {
      label.append(" ", element("span", "place", "in ", isolated(this.#tree.path(parent))));
    }
    const canSelect = this.#tree.canSelect(row.index);
    const size = canSelect ? sizeInWords(this.#tree.totals([row.index]).bytes) : "cannot be saved";
    const date = element("span", "date", dateInWords(modified, "short"));
    const facts = element("span", "facts", element("span", "size", size), " ", date);
    const box = element("span", "box");
    const node = element("div", "row", element("span", "arrow"), box, label, " ", facts);
    node.id = `row-${this.#nextId++}`;
    label.title = name;
    node.style.setProperty("--depth", `${row.depth}`);
    node.setAttribute("role", "treeitem");
    node.setAttribute("aria-level", `${row.depth + 1}`);
    node.setAttribute("aria-posinset", `${row.position}`);
    node.setAttribute("aria-setsize", `${row.siblings}`);
    if (!canSelect) node.setAttribute("aria-disabled", "true");
    node.addEventListener("click", (event) => {
      this.#active = this.#rows.indexOf(row);
      if (kind === "folder" && event.target !== box) this.#setOpen(this.#active, !row.isOpen);
      else this.#toggle(row);
      this.draw();
    });
    this.#drawn.set(row, node);
    return node;
  }

  /**
   * @param {TreeRow} row
   * @param {HTMLElement} node
   * @param {boolean} isActive
   */
  #showState({ index, isOpen }, node, isActive) {
    if (this.#tree.canSelect(index)) node.setAttribute("aria-checked", this.#tree.selectionState(index));
    if (this.#tree.entries[index].kind === "folder") node.setAttribute("aria-expanded", `${isOpen}`);
    node.classList.toggle("active", isActive);
    if (isActive) this.#view.setAttribute("aria-activedescendant", node.id);
  }

  /**
   * @param {number} at
   * @param {boolean} isOpen
   */
  #setOpen(at, isOpen) {
    const row = this.#rows[at];
    if (this.#tree.entries[row.index].kind !== "folder") return;
    let end = at + 1;
    while (this.#rows[end]?.depth > row.depth) end++;
    const contents = isOpen ? treeRows(this.#tree.children(row.index), row.depth + 1) : [];
    this.#rows = this.#rows.slice(0, at + 1).concat(contents, this.#rows.slice(end));
    row.isOpen = isOpen;
  }

  /** @param {TreeRow} row */
  #toggle({ index }) {
    this.#tree.select([index], this.#tree.selectionState(index) !== "true");
    this.#onSelect();
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const at = this.#active;
    const row = this.#rows[at];
    if (!row || event.altKey || event.ctrlKey || event.metaKey) return;
    const { rowHeight, height } = this.#measure();
    const page = Math.max(1, Math.floor(height / rowHeight) - 1);
    const isFolder = this.#tree.entries[row.index].kind === "folder";
    /** @type {Record<string, (() => void) | undefined>} */
    const actions = {
      ArrowDown: () => this.#moveTo(at + 1),
      ArrowUp: () => this.#moveTo(at - 1),
      PageDown: () => this.#moveTo(at + page),
      PageUp: () => this.#moveTo(at - page),
      Home: () => this.#moveTo(0),
      End: () => this.#moveTo(Infinity),
      ArrowRight: () => (row.isOpen ? this.#moveTo(at + 1) : this.#setOpen(at, true)),
      ArrowLeft: () => (row.isOpen ? this.#setOpen(at, false) : this.#moveToParent()),
      Enter: () => (isFolder ? this.#setOpen(at, !row.isOpen) : this.#toggle(row)),
      " ": () => this.#toggle(row),
    };
    const action = actions[event.key];
    if (!action) return;
    event.preventDefault();
    action();
    this.draw();
  }

  #moveToParent() {
    const { depth } = this.#rows[this.#active];
    let at = this.#active;
    while (depth > 0 && this.#rows[at].depth >= depth) at--;
    this.#moveTo(at);
  }

  /** @param {number} at */
  #moveTo(at) {
    this.#active = Math.max(0, Math.min(at, this.#rows.length - 1));
    const { rowHeight, height, speed, top } = this.#measure();
    const rowTop = this.#active * rowHeight;
    this.#view.scrollTop = Math.min(rowTop, Math.max(top, rowTop + rowHeight - height)) / speed;
  }
}

/**
 * @param {number[]} indices
 * @param {number} depth
 * @returns {TreeRow[]}
 */
function treeRows(indices, depth) {
  return indices.map((index, at) => ({ index, depth, position: at + 1, siblings: indices.length, isOpen: false }));
}
