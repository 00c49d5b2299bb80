// The list of blocks. The server searches it and sends one page, so its size costs the browser nothing.

/** @import { Block } from "./api.js" */
import { get } from "./api.js";
import { button, html, patch, refreshSoon } from "./dom.js";
import { counted } from "./format.js";
import { GRADE_WORDS, alarmMark, modeMark, shown, worstGrade } from "./marks.js";

const PAGE = 50;

/**
 * @param {Block} block
 * @param {boolean} chosen
 * @returns {HTMLElement}
 */
function row(block, chosen) {
  const [main, grade] = [block.pv ?? block.out, worstGrade(block)];
  const marks = [
    block.alarm && alarmMark(block.alarm),
    grade && html("span", { class: `mark ${grade}` }, GRADE_WORDS[grade]),
    block.simulated && html("span", { class: "mark mode" }, "SIM"),
    modeMark(block),
  ];
  return html(
    "a",
    { href: `#/plant/${block.tag}`, "data-key": block.tag, "aria-current": chosen && "true" },
    html("b", {}, block.tag),
    html("span", { class: "marks" }, marks),
    html("span", { class: "faint" }, block.description || `${block.type} on ${block.on}`),
    html("span", { class: "value" }, main && `${shown(block, main)} ${main.unit}`),
  );
}

export class BlockList {
  #search = html("input", {
    type: "search",
    placeholder: "Search tags and descriptions",
    "aria-label": "Search blocks",
  });
  #abnormal = html("input", { type: "checkbox" });
  #rows = html("div", { class: "rows" });
  #pager = html("div", { class: "pager" });
  #offset = 0;
  element = html(
    "section",
    { class: "panel blocks", "aria-label": "Blocks" },
    this.#search,
    html("label", {}, this.#abnormal, "Abnormal only"),
    this.#rows,
    this.#pager,
  );

  constructor() {
    this.#search.oninput = this.#abnormal.oninput = () => this.#turnTo(0);
  }

  /** @param {number} offset */
  #turnTo(offset) {
    this.#offset = offset;
    this.#rows.scrollTop = 0;
    refreshSoon();
  }

  /**
   * @param {string} chosen
   * @returns {Promise<void>}
   */
  async refresh(chosen) {
    const offset = this.#offset;
    /** @type {{total: number, blocks: Block[]}} */
    const { total, blocks } = await get("blocks", {
      search: this.#search.value,
      abnormal: this.#abnormal.checked,
      offset,
      limit: PAGE,
    });
    if (offset > 0 && blocks.length === 0) this.#turnTo(0);
    patch(
      this.#rows,
      blocks.map((block) => row(block, block.tag === chosen.toUpperCase() || block.tag === chosen)),
    );
    const pages = [
      button("‹", () => this.#turnTo(offset - PAGE), { disabled: offset === 0, "aria-label": "Previous page" }),
      `${counted(offset + 1)} to ${counted(offset + blocks.length)} of ${counted(total)}`,
      button("›", () => this.#turnTo(offset + PAGE), { disabled: offset + PAGE >= total, "aria-label": "Next page" }),
    ];
    patch(this.#pager, total > PAGE ? pages : counted(total, "block"));
  }
}
