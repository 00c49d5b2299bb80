// Draws a function-block diagram with its live values.

/** @import { Diagram } from "./api.js" */
/** @import { Box, Wire } from "./layout.js" */
import { button, html, patch, refreshSoon, svg } from "./dom.js";
import { shortened, split, spoken } from "./format.js";
import { BOX, layOut, pinLevel } from "./layout.js";
import { GRADE_WORDS, alarmLook, modeLook, readings, shown } from "./marks.js";

/** A diagram shrinks to fit, down to this; beyond that it scrolls. */
const SMALLEST_SCALE = 0.75;
const LARGEST_SCALE = 1.2;

/**
 * @param {number} right
 * @param {number} top
 * @param {string} text
 * @param {string} kind
 * @returns {SVGElement}
 */
function chip(right, top, text, kind) {
  const width = 8 + 7 * text.length;
  const label = svg(
    "text",
    { x: kind ? right - width / 2 : right - 3, y: top + 12.5, "text-anchor": kind ? "middle" : "end" },
    text,
  );
  return svg(
    "g",
    { class: kind && `mark ${kind}` },
    kind && svg("rect", { x: right - width, y: top, width, height: 17, rx: 2 }),
    label,
  );
}

/**
 * @param {Box} box
 * @param {boolean} chosen
 * @returns {SVGElement}
 */
function drawBox(box, chosen) {
  const { block, x, y, height, left, right } = box;
  const [mode, alarm, pins] = [
    modeLook(block),
    block.alarm && alarmLook(block.alarm),
    Math.max(left.length, right.length),
  ];
  const values = readings(block).flatMap((reading, position) => {
    const level = pinLevel(box, pins + position) + 7;
    const flawed = !block.doubt && ["bad", "uncertain"].includes(reading.grade);
    return [
      svg("text", { x: x + 6, y: level }, shortened(reading.parameter, 6)),
      svg("text", { class: "value", x: x + BOX.width - 46, y: level, "text-anchor": "end" }, shown(block, reading)),
      flawed
        ? chip(x + BOX.width - 3, level - 13, reading.grade === "bad" ? "BAD" : "UNC", reading.grade)
        : svg("text", { class: "faint", x: x + BOX.width - 42, y: level }, shortened(reading.unit, 6)),
    ];
  });
  const room = 15 - mode.text.length;
  const rule = pinLevel(box, pins) - BOX.line / 2 + 1;
  return svg(
    "a",
    { class: `box${chosen ? " chosen" : ""}`, href: `#/plant/${block.tag}`, "data-key": block.tag },
    svg("title", {}, [`${block.tag} (${block.type})`, block.description, block.doubt].filter(Boolean).join("\n")),
    svg("rect", { class: "body", x, y, width: BOX.width, height, rx: 3 }),
    svg("path", {
      class: "rule",
      d: `M${x} ${y + BOX.title}h${BOX.width}${pins > 0 ? `M${x} ${rule}h${BOX.width}` : ""}`,
    }),
    svg(
      "text",
      { class: "tag", x: x + 6, y: y + 17 },
      shortened(block.tag, room),
      svg("tspan", { class: "pin" }, block.tag.length + block.type.length < room && `\u2002${block.type}`),
    ),
    chip(x + BOX.width - 3, y + 4, mode.text, mode.kind),
    svg(
      "g",
      {},
      alarm && chip(x + BOX.width, y - 20, `${alarm.sign} ${split(block.alarm?.name ?? "")[1]}`, alarm.kind),
      block.simulated && chip(x + BOX.width - 80, y - 20, "SIM", "mode"),
    ),
    left.map((name, at) => svg("text", { class: "pin", x: x + 5, y: pinLevel(box, at) + 3.5 }, shortened(name, 12))),
    right.map((name, at) =>
      svg(
        "text",
        { class: "pin", x: x + BOX.width - 5, y: pinLevel(box, at) + 3.5, "text-anchor": "end" },
        shortened(name, 12),
      ),
    ),
    values,
  );
}

/**
 * @param {Wire} wire
 * @param {boolean} known Whether the block that it ends at is heard from.
 * @returns {SVGElement}
 */
function drawWire({ link, points }, known) {
  const { grade, text, status } = link.reading;
  const [[startX, startY] = [0, 0], [endX, endY] = [0, 0]] = [points[0], points.at(-1)];
  return svg(
    "g",
    { class: `wire ${known ? grade : "unknown"}${link.back ? " back" : ""}`, "data-key": link.to },
    svg("title", {}, `${link.from} → ${link.to}\n${known ? `${text}, ${spoken(status ?? "")}` : "not known"}`),
    svg("polyline", { points: points.join(" ") }),
    svg("path", { d: link.back ? `M${startX} ${startY}l7 -3.5v7z` : `M${endX} ${endY}l-7 -3.5v7z` }),
    svg(
      "text",
      { x: endX - 11, y: endY - 3.5, "text-anchor": "end" },
      known ? GRADE_WORDS[grade] || shortened(text, 7) : "?",
    ),
  );
}

export class DiagramPanel {
  #canvas = html("div", { class: "canvas" });
  #caption = html("p", { class: "controls faint" });
  #chosen = "";
  element = html(
    "section",
    { class: "panel diagram", "aria-label": "Function-block diagram" },
    this.#canvas,
    this.#caption,
  );

  constructor() {
    // Out of sight it loses its scroll position, so it has to find the chosen block again.
    new ResizeObserver(() => this.#canvas.offsetWidth === 0 && (this.#chosen = "")).observe(this.#canvas);
  }

  /**
   * @param {Diagram} diagram
   * @param {string} chosen
   */
  draw(diagram, chosen) {
    const { boxes, frames, wires, width, height } = layOut(diagram);
    const fitting = Math.min((this.#canvas.offsetWidth - 2) / width, (this.#canvas.offsetHeight - 2) / height);
    const scale = Math.max(SMALLEST_SCALE, Math.min(LARGEST_SCALE, fitting));
    const unheard = diagram.blocks.filter((block) => block.doubt).map((block) => block.tag);
    const groups = frames.map(({ name, ...place }) =>
      svg(
        "g",
        { class: "group" },
        svg("rect", { ...place, rx: 5 }),
        svg("text", { x: place.x + 9, y: place.y + 16 }, shortened(name, Math.floor(place.width / 7.5))),
      ),
    );
    const picture = svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, width: width * scale, height: height * scale },
      groups,
      wires.map((wire) => drawWire(wire, !unheard.includes(split(wire.link.to)[0]))),
      boxes.map((box) => drawBox(box, box.block.tag === chosen)),
    );
    patch(this.#canvas, picture);
    const isLarge = this.element.classList.contains("large");
    const resize = () => {
      this.element.classList.toggle("large");
      this.#chosen = "";
      refreshSoon();
    };
    patch(
      this.#caption,
      (isLarge || fitting < scale) && button(isLarge ? "Show the trend" : "Enlarge", resize),
      diagram.partial &&
        `These are the ${boxes.length} blocks nearest to ${chosen}. Choose one at the edge to see further.`,
    );
    const fresh = chosen !== this.#chosen && boxes.find((box) => box.block.tag === chosen);
    if (fresh) {
      const [x, y] = [(fresh.x + BOX.width / 2) * scale, (fresh.y + fresh.height / 2) * scale];
      this.#canvas.scrollTo(x - this.#canvas.clientWidth / 2, y - this.#canvas.clientHeight / 2);
    }
    this.#chosen = chosen;
  }
}
