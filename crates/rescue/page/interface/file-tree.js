// The entries of an archive, with their totals and what is selected.

const NAME_ORDER = new Intl.Collator("en", { numeric: true });

/** Entries go by their index in the listing. The contents of one are the range up to its `#end`. */
class FileTree {
  /** @type {ListedEntry[]} */
  entries;
  #end;
  /** Running totals: the difference of two gives that of a range. */
  #filesBefore;
  #bytesBefore;
  #leavesBefore;
  #selectedBefore;
  /** Only leaves are selected, which are files and folders with nothing to save in them. */
  #isSelected;
  /** @type {Map<number, number[]>} */
  #sortedChildren = new Map();
  /** @type {string[] | undefined} */
  #searchNames;

  /** @param {ListedEntry[]} entries */
  constructor(entries) {
    const count = entries.length;
    this.entries = entries;
    this.#end = Uint32Array.from(entries, (_, index) => index + 1);
    const hasContents = new Uint8Array(count);
    for (let index = count - 1; index >= 0; index--) {
      const { parent } = entries[index];
      if (parent < 0) continue;
      this.#end[parent] = Math.max(this.#end[parent], this.#end[index]);
      if (this.canSelect(index)) hasContents[parent] = 1;
    }
    this.#filesBefore = runningTotals(count, (index) => +(entries[index].kind === "file"));
    this.#bytesBefore = runningTotals(count, (index) => entries[index].size);
    this.#leavesBefore = runningTotals(count, (index) => +(this.canSelect(index) && !hasContents[index]));
    this.#selectedBefore = new Float64Array(count + 1);
    this.#isSelected = new Uint8Array(count);
  }

  /** @param {number} index */
  canSelect(index) {
    const { kind } = this.entries[index];
    return kind === "file" || kind === "folder";
  }

  /**
   * Folders first, and then as a person would sort names.
   * @param {number} folder -1 for the top.
   */
  children(folder) {
    let children = this.#sortedChildren.get(folder);
    if (children) return children;
    children = [];
    const end = folder < 0 ? this.entries.length : this.#end[folder];
    for (let index = folder + 1; index < end; index = this.#end[index]) children.push(index);
    children.sort((a, b) => {
      const [left, right] = [this.entries[a], this.entries[b]];
      return +(right.kind === "folder") - +(left.kind === "folder") || NAME_ORDER.compare(left.name, right.name);
    });
    this.#sortedChildren.set(folder, children);
    return children;
  }

  /** @param {number} index */
  path(index) {
    const names = [];
    for (let at = index; at >= 0; at = this.entries[at].parent) names.push(this.entries[at].name);
    return names.reverse().join("/");
  }

  /**
   * The entries whose names have all the words, whatever their case and accents.
   * @param {string} query
   */
  search(query) {
    const fold = (/** @type {string} */ text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
    const words = fold(query).split(/\s+/);
    const found = [];
    this.#searchNames ??= this.entries.map(({ name }) => fold(name));
    for (const [index, name] of this.#searchNames.entries()) {
      if (words.every((word) => name.includes(word))) found.push(index);
    }
    return found;
  }

  /**
   * @param {number[]} indices None of them lies within another.
   */
  totals(indices) {
    let [files, bytes] = [0, 0];
    for (const index of indices) {
      files += this.#within(this.#filesBefore, index);
      bytes += this.#within(this.#bytesBefore, index);
    }
    return { files, bytes };
  }

  /** @param {number} index */
  selectionState(index) {
    const selected = this.#within(this.#selectedBefore, index);
    if (selected === 0) return "false";
    return selected === this.#within(this.#leavesBefore, index) ? "true" : "mixed";
  }

  /**
   * @param {number[]} indices
   * @param {boolean} isSelected
   */
  select(indices, isSelected) {
    for (const index of indices) this.#isSelected.fill(+isSelected, index, this.#end[index]);
    const leaves = this.#leavesBefore;
    const countOf = (/** @type {number} */ at) => this.#isSelected[at] * (leaves[at + 1] - leaves[at]);
    this.#selectedBefore = runningTotals(this.entries.length, countOf);
  }

  /** The fewest entries that cover what is selected. */
  selection() {
    const indices = [];
    for (let index = 0; index < this.entries.length; ) {
      const state = this.selectionState(index);
      if (state === "true") indices.push(index);
      index = state === "mixed" ? index + 1 : this.#end[index];
    }
    return indices;
  }

  /**
   * These entries and all that is in them.
   * @param {number[]} indices
   */
  *covered(indices) {
    for (const top of indices) for (let index = top; index < this.#end[top]; index++) yield index;
  }

  /**
   * @param {Float64Array} totals
   * @param {number} index
   */
  #within(totals, index) {
    return totals[this.#end[index]] - totals[index];
  }
}

/**
 * @param {number} count
 * @param {(index: number) => number} valueAt
 */
function runningTotals(count, valueAt) {
  const totals = new Float64Array(count + 1);
  for (let index = 0; index < count; index++) totals[index + 1] = totals[index] + valueAt(index);
  return totals;
}
