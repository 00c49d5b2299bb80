// The first tab: the list of blocks, and the diagram, trend and faceplate of the chosen one.

/** @import { Block, Diagram, Faceplate, View } from "./api.js" */
import { Refusal, get } from "./api.js";
import { BlockList } from "./blocks.js";
import { Chart } from "./chart.js";
import { DiagramPanel } from "./diagram.js";
import { html, patch } from "./dom.js";
import { faceplate } from "./faceplate.js";
import { capitalised } from "./format.js";
import { readings } from "./marks.js";

/**
 * @param {Block} block
 * @returns {string[]} The names of its PV, SP and OUT.
 */
export function mainValues(block) {
  return readings(block).map((reading) => `${block.tag}.${reading.parameter}`);
}

/** @returns {Promise<Block | undefined>} A block to start at: the first controller, or else the first of all. */
export async function firstBlock() {
  for (const search of ["PID", ""]) {
    /** @type {{blocks: Block[]}} */
    const { blocks } = await get("blocks", { search, limit: 1 });
    if (blocks[0]) return blocks[0];
  }
  return undefined;
}

/** @returns {View} */
export function plantView() {
  const [list, diagram, chart] = [new BlockList(), new DiagramPanel(), new Chart()];
  const plate = html("aside", { class: "panel faceplate", "aria-label": "Faceplate" });
  const middle = html("div", { class: "middle" }, diagram.element, chart.element);
  let chosen = "";

  /** @returns {Promise<void>} */
  async function showChosen() {
    /** @type {[Faceplate, Diagram]} */
    const [block, around] = await Promise.all([get(`blocks/${chosen}`), get(`diagram/${chosen}`)]);
    middle.hidden = false;
    patch(plate, faceplate(block));
    diagram.draw(around, block.tag);
    await chart.refresh(mainValues(block));
  }

  return {
    element: html("div", { class: "plant" }, list.element, middle, plate),
    async refresh(tag) {
      chosen = tag || chosen || ((await firstBlock())?.tag ?? "");
      const shown = showChosen().catch((error) => {
        // A hot swap can remove the block that is being looked at.
        if (!(error instanceof Refusal) || ![400, 404].includes(error.code)) throw error;
        middle.hidden = true;
        patch(
          plate,
          html("p", {}, chosen ? `${capitalised(error.cause)}. Choose one from the list.` : "The plant has no blocks."),
        );
      });
      await Promise.all([list.refresh(chosen), shown]);
    },
  };
}
