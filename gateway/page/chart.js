// A trend: one panel for each unit, on one time axis that follows the present until it is zoomed or moved.

/** @import { Grade, Trace } from "./api.js" */
import { get } from "./api.js";
import { button, html, patch } from "./dom.js";
import { timeOfDay } from "./format.js";

/** In seconds. The last is all that the server keeps. */
const SPANS = new Map([
  ["1 min", 60],
  ["5 min", 300],
  ["30 min", 1800],
  ["2 h", 7200],
]);
const LONGEST_SPAN = 7200;
const SHORTEST_SPAN = 2;
/** Muted, so that no pen looks like an alarm, and each with its own dashes. */
const PENS = [
  { stroke: "#123f6d", dash: [] },
  { stroke: "#202428", dash: [7, 5] },
  { stroke: "#2b7a78", dash: [2, 3] },
  { stroke: "#6b7178", dash: [12, 3, 2, 3] },
];
const FONT = "12px system-ui, sans-serif";
const LEGEND_HEIGHT = 26;

/** @typedef {Omit<Trace, "flaws"> & {grades: Grade[]}} Pen */

/**
 * Noise is not blown up to look like a swing: an axis spans at least a twentieth of its scale.
 * @param {Pen[]} pens
 * @param {?number} low
 * @param {?number} high
 * @returns {[number, number]}
 */
function verticalRange(pens, low, high) {
  const scale = pens.find((pen) => pen.range)?.range;
  if (low === null || high === null) return scale ? [Math.min(...scale), Math.max(...scale)] : [0, 1];
  if (!scale && [low, high].every((state) => state === 0 || state === 1)) return [-0.1, 1.1];
  const least = scale ? Math.abs(scale[1] - scale[0]) / 20 : Math.max(1, Math.abs(high) / 100);
  const margin = Math.max((least - (high - low)) / 2, (high - low) / 10);
  return [low - margin, high + margin];
}

/**
 * Shades and names the stretches in which a value was Bad or Uncertain.
 * @param {uPlot} plot
 * @param {Pen[]} pens
 */
function drawFlaws(plot, pens) {
  const { ctx: context, bbox: area } = plot;
  /** @type {(sample: number) => number} */
  const place = (sample) =>
    Math.max(area.left, Math.min(area.left + area.width, plot.valToPos(plot.data[0][sample] ?? 0, "x", true)));
  context.save();
  Object.assign(context, {
    font: `bold ${11 * devicePixelRatio}px system-ui, sans-serif`,
    textAlign: "left",
    textBaseline: "top",
  });
  pens.forEach(({ name, grades }, line) => {
    for (let first = 0, next = 1; first < grades.length; first = next++) {
      while (next < grades.length && grades[next] === grades[first]) next += 1;
      const [left, right] = [place(Math.max(0, first - 1)), place(next - 1)];
      if (grades[first] === "good" || left === right) continue;
      const [colour, word] = grades[first] === "bad" ? ["#9c1478", "BAD"] : ["#8a5a00", "UNCERTAIN"];
      context.fillStyle = `${colour}22`;
      context.fillRect(left, area.top, right - left, area.height);
      context.fillStyle = colour;
      const label = [`${name} ${word}`, word].find((text) => context.measureText(text).width + 6 < right - left);
      const [text, height] = [label ?? "!", 15 * devicePixelRatio];
      const top = area.top + area.height - (line + 1) * height;
      context.fillRect(left, top, context.measureText(text).width + 6, height);
      context.fillStyle = "#fff";
      context.fillText(text, left + 3, top + height / 6);
    }
  });
  context.restore();
}

export class Chart {
  #controls = html("div", { class: "controls" });
  #panels = html("div", { class: "panels" });
  element = html("section", { class: "panel chart", "aria-label": "Trend" }, this.#controls, this.#panels);
  /** What has been loaded. */
  #names = "";
  /** @type {number[]} */
  #times = [];
  /** @type {Pen[]} */
  #pens = [];
  /** @type {{plot: uPlot, pens: Pen[]}[]} */
  #plots = [];
  #span = 300;
  /** @type {?number} The time at the right edge, unless that is the present. */
  #end = null;

  /**
   * Fetches what is new of these values, and draws them.
   * @param {string[]} values
   * @returns {Promise<void>}
   */
  async refresh(values) {
    const names = values.join(",");
    const since = (names === this.#names && this.#times.at(-1)) || 0;
    /** @type {{times: number[], traces: Trace[]}} */
    const { times, traces } = names ? await get("trend", { names, since }) : { times: [], traces: [] };
    // A history of a few seconds would be lost in the usual span.
    if (this.#plots.length === 0 && (times.at(-1) ?? 0) - (times[0] ?? 0) < 60) this.#span = 60;
    if (since === 0) this.#start(names, traces);
    else if (traces.some((trace, at) => trace.unit !== this.#pens[at]?.unit)) this.#names = "";
    const expired = this.#times.findIndex((time) => time > (times.at(-1) ?? 0) - LONGEST_SPAN);
    this.#times = this.#times.slice(Math.max(0, expired)).concat(times);
    traces.forEach(({ values, flaws, range }, position) => {
      const pen = /** @type {Pen} */ (this.#pens[position]);
      const grades = values.map(() => /** @type {Grade} */ ("good"));
      flaws.forEach(([first, last, grade]) => grades.fill(grade, first, last + 1));
      // A Bad value is only the last that could be used, so it gets no line.
      pen.values = pen.values
        .slice(Math.max(0, expired))
        .concat(values.map((value, at) => (grades[at] === "bad" ? null : value)));
      pen.grades = pen.grades.slice(Math.max(0, expired)).concat(grades);
      pen.range = range;
    });
    this.#draw();
  }

  /**
   * @param {string} names
   * @param {Trace[]} traces
   */
  #start(names, traces) {
    this.#plots.forEach(({ plot }) => plot.destroy());
    [this.#names, this.#times] = [names, []];
    this.#pens = traces.map(({ name, unit, range }) => ({ name, unit, range, values: [], grades: [] }));
    /** @type {(pen: Pen) => string} Values with no unit share a panel only if they share a scale. */
    const panel = (pen) => pen.unit || String(pen.range);
    const panels = [...new Set(this.#pens.map(panel))].map((key) => this.#pens.filter((pen) => panel(pen) === key));
    this.#plots = panels.map((pens, position) => ({ pens, plot: this.#plot(pens, position === panels.length - 1) }));
  }

  /**
   * @param {Pen[]} pens
   * @param {boolean} lowest
   * @returns {uPlot}
   */
  #plot(pens, lowest) {
    const axis = { font: FONT, stroke: "#40464c", grid: { stroke: "#d8dadc", width: 1 }, ticks: { show: false } };
    /** @type {uPlot.Series[]} */
    const series = pens.map((pen, position) => ({
      ...PENS[position % PENS.length],
      label: pen.name,
      width: 1.75 + Math.floor(position / PENS.length),
      points: { show: false },
      paths: /\.SP$|_D\d?$/.test(pen.name) ? uPlot.paths.stepped?.({ align: 1 }) : undefined,
      value: (_plot, _value, _series, sample) => {
        const value = pen.values.at(sample ?? -1);
        return value == null ? "?" : `${Number(value.toPrecision(5))} ${pen.unit}`;
      },
    }));
    const plot = new uPlot(
      {
        width: 1,
        height: 1,
        padding: [6, 28, lowest ? 0 : 6, 0],
        scales: { y: { range: (_, low, high) => verticalRange(pens, low, high) } },
        legend: {
          markers: {
            dash: (_, series) => ["solid", "dashed", "dotted", "double"][(series - 1) % PENS.length] ?? "solid",
          },
        },
        axes: [
          {
            ...axis,
            size: lowest ? 24 : 0,
            space: 90,
            values: (_, times) => times.map((time) => (lowest && time % 1 === 0 ? timeOfDay(time) : "")),
          },
          { ...axis, size: 58, space: 22 },
        ],
        series: [{ label: "Time", value: (_, time) => timeOfDay(time ?? this.#times.at(-1) ?? 0) }, ...series],
        cursor: {
          y: false,
          sync: { key: "trend" },
          drag: { setScale: false, dist: 5 },
          bind: { dblclick: () => () => (this.#look(this.#span, null), null) },
        },
        hooks: { draw: [(plot) => drawFlaws(plot, pens)], setSelect: [(plot) => this.#zoomToSelection(plot)] },
      },
      [[]],
      this.#panels,
    );
    plot.over.onwheel = (event) => {
      event.preventDefault();
      const [factor, pivot] = [event.deltaY > 0 ? 1.25 : 0.8, plot.posToVal(event.offsetX, "x")];
      this.#look(this.#span * factor, this.#end && pivot + (this.#end - pivot) * factor);
    };
    return plot;
  }

  /** @param {uPlot} plot */
  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width === 0) return;
    const [start, end] = [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")];
    this.#plots.forEach((panel) => panel.plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false));
    this.#look(end - start, end);
  }

  /**
   * @param {number} span
   * @param {?number} end
   */
  #look(span, end) {
    this.#span = Math.max(SHORTEST_SPAN, Math.min(LONGEST_SPAN, span));
    this.#end = end !== null && end < (this.#times.at(-1) ?? 0) ? end : null;
    this.#draw();
  }

  #draw() {
    const [span, live] = [this.#span, this.#end === null];
    const end = this.#end ?? this.#times.at(-1) ?? 0;
    const spans = [...SPANS].map(([label, seconds]) =>
      button(label, () => this.#look(seconds, null), { "aria-pressed": String(live && seconds === span) }),
    );
    patch(
      this.#controls,
      html("div", { class: "choices" }, spans),
      html(
        "div",
        { class: "choices" },
        button("‹", () => this.#look(span, end - span / 2), { "aria-label": "Earlier" }),
        button("›", () => this.#look(span, end + span / 2), { "aria-label": "Later", disabled: live }),
      ),
      live
        ? html("span", { class: "faint" }, "Drag or scroll to zoom")
        : [
            html("span", { class: "mark mode" }, "Showing the past"),
            button("Back to live", () => this.#look(span, null)),
          ],
    );
    const height = Math.max(70, Math.floor(this.#panels.clientHeight / this.#plots.length) - LEGEND_HEIGHT);
    for (const { plot, pens } of this.#plots) {
      plot.batch(() => {
        if (plot.width !== this.#panels.clientWidth || plot.height !== height)
          plot.setSize({ width: this.#panels.clientWidth, height });
        plot.setData([this.#times, ...pens.map((pen) => pen.values)], false);
        plot.setScale("x", { min: end - span, max: end });
      });
      plot.setLegend({ idx: plot.cursor.idx ?? undefined });
    }
  }
}
