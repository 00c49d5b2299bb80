// Lays out a function-block diagram on a grid. Columns follow the flow of control, and the blocks of one device or
// task fill a rectangle of their own. Wires keep to the gutters between cells, so none crosses a block.

/** @import { Block, Diagram, Link } from "./api.js" */
import { split } from "./format.js";
import { readings } from "./marks.js";

export const BOX = { width: 148, title: 24, line: 16 };
/** The room between a group's frame and its blocks, and more at the top for its name. */
const PADDING = 9;
const CAPTION = 24;
const TRACK = 7;
/** The room before a block for the values on its inputs. */
const LABEL = 44;

/**
 * @typedef {{block: Block, column: number, row: number, x: number, y: number, height: number, left: string[],
 *   right: string[]}} Box
 * @typedef {{x: number, y: number, width: number, height: number, name: string}} Frame
 * @typedef {{link: Link, points: [number, number][]}} Wire From the right of one box to the left of another.
 * @typedef {{link: Link, start: Box | undefined, startPin: string, end: Box | undefined, endPin: string}} Edge
 */

/**
 * @template T, K
 * @param {T[]} items
 * @param {(item: T) => K} key
 * @returns {Map<K, T[]>}
 */
function groupBy(items, key) {
  const groups = new Map();
  for (const item of items) groups.set(key(item), [...(groups.get(key(item)) ?? []), item]);
  return groups;
}

/**
 * A back-calculation runs against the flow, so it is laid out like the forward link beside it.
 * @param {Link} link
 * @param {Box[]} boxes
 * @returns {Edge}
 */
function edgeOf(link, boxes) {
  const [[start, startPin], [end, endPin]] = link.back
    ? [split(link.to), split(link.from)]
    : [split(link.from), split(link.to)];
  /** @type {(tag: string) => Box | undefined} */
  const find = (tag) => boxes.find((box) => box.block.tag === tag);
  return { link, start: find(start), startPin, end: find(end), endPin };
}

/**
 * Puts each block to the right of its sources, and then as close as it can be to the blocks that it feeds.
 * @param {Box[]} boxes
 * @param {Edge[]} edges
 */
function chooseColumns(boxes, edges) {
  const forward = edges.filter((edge) => !edge.link.back);
  /** @type {Box[]} */
  const ordered = [];
  const entered = new Set();
  /** @param {Box} box */
  const visit = (box) => {
    if (entered.has(box)) return;
    entered.add(box);
    const sources = forward.flatMap((edge) => (edge.end === box && edge.start) || []);
    sources.forEach(visit);
    // A source that is still being visited closes a circle.
    box.column = Math.max(0, ...sources.filter((it) => ordered.includes(it)).map((it) => it.column + 1));
    ordered.push(box);
  };
  boxes.forEach(visit);
  for (const box of ordered.reverse()) {
    const fed = forward.flatMap(({ start, end }) =>
      start === box && end && end.column > box.column ? end.column : [],
    );
    if (fed.length > 0) box.column = Math.min(...fed) - 1;
  }
}

/**
 * Gives each group the highest rectangle of cells that is free. One with no links may also move sideways.
 * @param {Box[][]} groups
 * @param {Edge[]} edges
 */
function chooseRows(groups, edges) {
  /** @type {(box: Box) => boolean} */
  const isLinked = (box) => edges.some((edge) => edge.start === box || edge.end === box);
  /** @type {(group: Box[]) => number} */
  const order = (group) => (group.some(isLinked) ? Math.min(...group.map((box) => box.column)) : Number.MAX_VALUE);
  const columns = Math.max(4, ...groups.flat().map((box) => box.column + 1));
  const taken = new Set();
  for (const group of [...groups].sort((one, other) => order(one) - order(other))) {
    const [linked, loose] = [group.filter(isLinked), group.filter((box) => !isLinked(box))];
    const first = linked.length > 0 ? order(linked) : 0;
    loose.forEach((box, position) => (box.column = first + (position % (columns - first))));
    /** @type {Box[]} */
    const placed = [];
    for (const box of [...linked.sort((one, other) => one.column - other.column), ...loose]) {
      box.row = edges.find(({ start, end }) => end === box && start && placed.includes(start))?.start?.row ?? 0;
      while (placed.some((other) => other.column === box.column && other.row === box.row)) box.row += 1;
      placed.push(box);
    }
    const [width, height] = [
      Math.max(...group.map((it) => it.column)) + 1 - first,
      Math.max(...group.map((it) => it.row)) + 1,
    ];
    const shifts = linked.length > 0 ? 1 : columns - width + 1;
    for (let attempt = 0; ; attempt += 1) {
      const [right, down] = [attempt % shifts, Math.floor(attempt / shifts)];
      const cells = Array.from(
        { length: width * height },
        (_, at) => `${first + right + (at % width)} ${down + Math.floor(at / width)}`,
      );
      if (cells.some((cell) => taken.has(cell))) continue;
      cells.forEach((cell) => taken.add(cell));
      group.forEach((box) => Object.assign(box, { column: box.column + right, row: box.row + down }));
      break;
    }
  }
}

/**
 * Orders each block's pins by the rows that they lead to, which spares most crossings.
 * @param {Box} box
 * @param {Edge[]} edges
 */
function choosePins(box, edges) {
  /** @type {(edge: Edge, other: Box | undefined) => number} */
  const rank = (edge, other) => 2 * (other?.row ?? 0) + Number(edge.link.back);
  const arriving = edges.filter((edge) => edge.end === box).sort((a, b) => rank(a, a.start) - rank(b, b.start));
  const leaving = edges.filter((edge) => edge.start === box).sort((a, b) => rank(a, a.end) - rank(b, b.end));
  box.left = [...new Set(arriving.map((edge) => edge.endPin))];
  box.right = [...new Set(leaving.map((edge) => edge.startPin))];
  box.height = BOX.title + 8 + BOX.line * (Math.max(box.left.length, box.right.length) + readings(box.block).length);
}

/**
 * @param {Box} box
 * @param {number} position
 * @returns {number} The height of the pin at this position on either side.
 */
export function pinLevel(box, position) {
  return box.y + BOX.title + 2 + BOX.line * (position + 0.5);
}

/** The wires that run along each gutter. Those from one pin share a track. */
class Gutters {
  /** @type {Map<number, string[]>} */
  #nets = new Map();

  /**
   * @param {number} gutter
   * @param {string} net
   * @returns {number} How far into the gutter its track lies.
   */
  track(gutter, net) {
    const nets = this.#nets.get(gutter) ?? [];
    if (!nets.includes(net)) this.#nets.set(gutter, [...nets, net]);
    return TRACK * (nets.includes(net) ? nets.indexOf(net) : nets.length);
  }

  /**
   * @param {number} gutter
   * @returns {number}
   */
  room(gutter) {
    return TRACK * (this.#nets.get(gutter)?.length ?? 0);
  }
}

/**
 * Gives the boxes their coordinates, with gutters as wide as their wires need.
 * @param {Box[]} boxes
 * @param {Edge[]} edges
 * @returns {{wires: Wire[], width: number, height: number}}
 */
function route(boxes, edges) {
  // Vertical gutter n is to the left of column n, and horizontal gutter n is below row n.
  const [vertical, horizontal] = [new Gutters(), new Gutters()];
  const runs = edges.flatMap(({ link, start, startPin, end, endPin }) => {
    if (!start || !end) return [];
    const blocked = boxes.some((box) => box.row === start.row && box.column > start.column && box.column < end.column);
    const detour = blocked || end.column <= start.column;
    return {
      link,
      start,
      end,
      detour,
      net: `${start.block.tag}.${startPin}`,
      pins: { start: start.right.indexOf(startPin), end: end.left.indexOf(endPin) },
    };
  });
  runs.filter((run) => run.detour).forEach((run) => horizontal.track(run.start.row, run.net));
  /** @type {number[]} */
  const floors = [];
  let height = 0;
  for (let row = 0; row <= Math.max(...boxes.map((box) => box.row)); row += 1) {
    const members = boxes.filter((box) => box.row === row);
    members.forEach((box) => (box.y = height + CAPTION + 2));
    floors[row] = height + CAPTION + Math.max(0, ...members.map((box) => box.height)) + PADDING + TRACK;
    height = (floors[row] ?? 0) + horizontal.room(row) + 4;
  }
  const levelled = runs.map((run) => ({
    ...run,
    from: pinLevel(run.start, run.pins.start),
    to: pinLevel(run.end, run.pins.end),
  }));
  // Of wires that rise, the highest turns first, and of those that fall the lowest. Then they do not cross or overlap.
  /** @type {(run: {from: number, to: number}) => number} */
  const turn = ({ from, to }) => (to < from ? from : -from);
  for (const run of levelled.sort((one, other) => turn(one) - turn(other))) {
    if (run.detour) vertical.track(run.start.column + 1, run.net);
    if (run.detour || run.from !== run.to) vertical.track(run.end.column, run.net);
  }
  /** @type {number[]} */
  const walls = [];
  let width = 2;
  for (let column = 0; column <= Math.max(...boxes.map((box) => box.column)) + 1; column += 1) {
    const members = boxes.filter((box) => box.column === column);
    walls[column] = width + (column > 0 ? PADDING + TRACK : 0);
    width =
      (walls[column] ?? 0) + vertical.room(column) + PADDING + (members.some((box) => box.left.length > 0) ? LABEL : 0);
    members.forEach((box) => (box.x = width));
    width += members.length > 0 ? BOX.width : 0;
  }
  const wires = levelled.map(({ link, start, end, detour, net, from, to }) => {
    /** @type {(gutter: number) => number} */
    const track = (gutter) => (walls[gutter] ?? 0) + vertical.track(gutter, net);
    const floor = detour ? (floors[start.row] ?? 0) + horizontal.track(start.row, net) : from;
    /** @type {[number, number][]} */
    const points = [[start.x + BOX.width, from]];
    if (detour) points.push([track(start.column + 1), from], [track(start.column + 1), floor]);
    if (floor !== to) points.push([track(end.column), floor], [track(end.column), to]);
    points.push([end.x, to]);
    return { link, points };
  });
  return { wires, width, height };
}

/**
 * @param {Diagram} diagram
 * @returns {{boxes: Box[], frames: Frame[], wires: Wire[], width: number, height: number}}
 */
export function layOut({ blocks, links }) {
  /** @type {Box[]} */
  const boxes = blocks.map((block) => ({ block, column: 0, row: 0, x: 0, y: 0, height: 0, left: [], right: [] }));
  const [edges, groups] = [links.map((link) => edgeOf(link, boxes)), groupBy(boxes, (box) => box.block.on)];
  chooseColumns(boxes, edges);
  chooseRows([...groups.values()], edges);
  boxes.forEach((box) => choosePins(box, edges));
  const routed = route(boxes, edges);
  const frames = [...groups].map(([on, group]) => {
    const place = group[0]?.block.place;
    const name = place === "task" ? `Host task ${on}` : place === "segment" ? `${on} interface module` : on;
    const [x, y] = [Math.min(...group.map((box) => box.x)) - PADDING, Math.min(...group.map((box) => box.y)) - CAPTION];
    const [right, bottom] = [
      Math.max(...group.map((box) => box.x)) + BOX.width,
      Math.max(...group.map((box) => box.y + box.height)),
    ];
    return { name, x, y, width: right + PADDING - x, height: bottom + PADDING - y };
  });
  return { boxes, frames, ...routed };
}
