// One H1 segment: its live list, its load and the timeline of its macrocycle.

/** @import { View } from "./api.js" */
import { get } from "./api.js";
import { cell, html, patch, svg, table } from "./dom.js";
import { capitalised, counted, duration, percent, shortened, split, spoken } from "./format.js";

/**
 * @typedef {{address: number, planned: ?string, tag: ?string, id: ?string, class: ?string, state: string,
 *   las: boolean, trouble: ?string}} Station
 * @typedef {{name: string, las: ?number, load: number, damaged_frames: number, devices: Station[]}} Segment
 * @typedef {{start_us: number, end_us: number, period_us: number}} Slot
 * @typedef {{name: string, macrocycle_us: number, bus_load: number, blocks: (Slot & {tag: string, on: string})[],
 *   publications: (Slot & {sources: string[]})[]}} Timetable
 * @typedef {{segments: Timetable[], loops: {name: string, segments: string[], latency_us: number}[]}} Schedule
 */

const LANE = 28;
const AXIS = 22;

/**
 * @param {Timetable} timetable
 * @param {number} width
 * @returns {SVGElement}
 */
function timeline({ name, macrocycle_us, blocks, publications }, width) {
  const lanes = [...new Set(blocks.map((block) => block.on))].map((on) => ({
    title: on === name ? "Host" : on,
    slots: blocks.filter((block) => block.on === on).map((block) => ({ ...block, label: block.tag })),
  }));
  lanes.push({
    title: "Bus",
    slots: publications.map((it) => ({
      ...it,
      tag: split(it.sources[0] ?? "")[0],
      on: "",
      label: it.sources.join(" + "),
    })),
  });
  const span = Math.max(macrocycle_us, ...[...blocks, ...publications].map((slot) => slot.period_us));
  const margin = 16 + 8 * Math.max(...lanes.map((lane) => lane.title.length));
  const [scale, height] = [(width - margin - 30) / span, AXIS + LANE * lanes.length];
  const step =
    [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(80 / scale))).find((it) => it * scale >= 80) ??
    span;
  const ticks = Array.from({ length: Math.floor(span / step) + 1 }, (_, at) => {
    const x = margin + at * step * scale;
    return svg(
      "g",
      {},
      svg("path", { class: "grid", d: `M${x} ${AXIS - 4}V${height}` }),
      svg("text", { class: "faint", x, y: 13, "text-anchor": "middle" }, at ? duration(1000 * at * step) : "0"),
    );
  });
  const rows = lanes.map(({ title, slots }, lane) => {
    const y = AXIS + LANE * lane;
    const bars = slots.flatMap(({ start_us, end_us, period_us, label, tag, on }) =>
      Array.from({ length: Math.ceil(span / period_us) }, (_, repeat) => {
        const [x, length] = [
          margin + (start_us + repeat * period_us) * scale,
          Math.max(2, (end_us - start_us) * scale),
        ];
        const fits = length > 28;
        const next = Math.min(span, ...slots.map((it) => it.start_us).filter((it) => it > start_us));
        const room = fits ? length - 4 : period_us === span ? (next - end_us) * scale - 4 : 0;
        return svg(
          "a",
          { class: on ? "slot" : "slot bus", href: `#/plant/${tag}` },
          svg(
            "title",
            {},
            `${label}: ${duration(1000 * (end_us - start_us))} from ${duration(1000 * start_us)}, every ${duration(1000 * period_us)}`,
          ),
          svg("rect", { x, y: y + 3, width: length, height: LANE - 6, rx: 2 }),
          room > 20 &&
            svg(
              "text",
              { class: !fits && "beside", x: x + (fits ? 3 : length + 3), y: y + 18 },
              shortened(label, Math.floor(room / 6.6)),
            ),
        );
      }),
    );
    return svg(
      "g",
      {},
      svg("path", { class: "grid", d: `M0 ${y}H${width}` }),
      svg("text", { x: 0, y: y + 18 }, title),
      bars,
    );
  });
  return svg(
    "svg",
    { class: "timeline", width, height, role: "img", "aria-label": "Macrocycle timeline" },
    ticks,
    rows,
  );
}

/**
 * @param {Station} station
 * @returns {HTMLElement}
 */
function stationRow({ address, planned, tag, id, state, las, trouble, ...rest }) {
  const stage = capitalised(spoken(state));
  return html(
    "tr",
    {},
    cell(`0x${address.toString(16).padStart(2, "0")}`),
    cell(html("b", {}, planned ?? tag ?? "")),
    cell(trouble ? html("span", { class: "mark bad" }, `✖ ${stage}`) : stage, las && ", link active scheduler"),
    cell(spoken(rest.class ?? "")),
    cell(id),
    cell(trouble),
  );
}

/** @returns {View} */
export function segmentsView() {
  const element = html("div", { class: "sheet" });
  return {
    element,
    async refresh(chosen) {
      /** @type {[{segments: Segment[]}, Schedule]} */
      const [{ segments }, schedule] = await Promise.all([get("segments"), get("schedule")]);
      const segment = segments.find((it) => it.name === chosen) ?? segments[0];
      const timetable = schedule.segments.find((it) => it.name === segment?.name);
      if (!segment || !timetable) return patch(element, html("p", { class: "panel" }, "The plant has no H1 segment."));
      const others = segments.map(({ name, devices }) =>
        html(
          "a",
          { href: `#/segments/${name}`, "aria-current": name === segment.name && "true" },
          name,
          devices.some((it) => it.trouble) && html("span", { class: "mark bad" }, "✖"),
        ),
      );
      const loops = schedule.loops
        .filter((it) => it.segments.includes(segment.name))
        .map((it) => `${it.name} ${duration(1000 * it.latency_us)}`);
      const load = `The wire has been in use ${percent(segment.load)} of the time, with ${counted(segment.damaged_frames, "damaged frame")}.`;
      patch(
        element,
        segments.length > 1 && html("nav", { class: "panel" }, others),
        html(
          "section",
          { class: "panel" },
          html("h2", {}, `${segment.name}: macrocycle of ${duration(1000 * timetable.macrocycle_us)}`),
          timeline(timetable, Math.max(500, element.clientWidth - 50)),
          html(
            "p",
            { class: "faint" },
            `Publications are allotted ${percent(timetable.bus_load)} of the macrocycle. `,
            loops.length > 0 && `Loop latency: ${loops.join(", ")}.`,
          ),
        ),
        html(
          "section",
          { class: "panel" },
          html("h2", {}, "Live list"),
          table(["Address", "Tag", "State", "Class", "Device id", ""], segment.devices.map(stationRow)),
          html("p", { class: "faint" }, load),
        ),
      );
    },
  };
}
