// How the tasks and segments keep time, with the histograms of one.

/** @import { View } from "./api.js" */
import { get } from "./api.js";
import { cell, figure, html, patch, svg, table } from "./dom.js";
import { capitalised, counted, duration, percent } from "./format.js";

/**
 * @typedef {{p50: number, p99: number, p999: number, max: number}} Quantiles
 * @typedef {{up_to_ns: ?number, count: number}} Bin
 * @typedef {{name: string, kind: string, health: string, period_ns: number, cpu: ?number, priority: number,
 *   cycles: number, overruns: number, load: number, latency_ns: ?Quantiles, execution_ns: ?Quantiles,
 *   latency_histogram: Bin[], execution_histogram: Bin[]}} Timing
 */

const PLOT = { left: 10, top: 20, height: 130, bottom: 24 };

/**
 * Bars are logarithmic, or the one late cycle in a million would not show.
 * @param {Bin[]} bins
 * @param {number} period In nanoseconds.
 * @param {number} width
 * @returns {SVGElement}
 */
function histogram(bins, period, width) {
  const [step, floor] = [(width - 2 * PLOT.left) / bins.length, PLOT.top + PLOT.height];
  const tallest = Math.max(1, ...bins.map((bin) => Math.log1p(bin.count)));
  const compact = new Intl.NumberFormat("en", { notation: "compact" });
  const bars = bins.map(({ up_to_ns, count }, position) => {
    const [x, height] = [PLOT.left + position * step, (PLOT.height * Math.log1p(count)) / tallest];
    const late = (bins[position - 1]?.up_to_ns ?? 0) >= period;
    return svg(
      "g",
      {},
      svg("rect", { class: late ? "late" : "level", x: x + 1, y: floor - height, width: step - 2, height }),
      svg(
        "text",
        { x: x + step / 2, y: floor - height - 5, "text-anchor": "middle" },
        count > 0 && `${late ? "! " : ""}${compact.format(count)}`,
      ),
      svg("path", { class: "axis", d: `M${x} ${floor}h${step}v4` }),
      up_to_ns !== null &&
        (step > 50 || position % 3 === 0) &&
        svg("text", { class: "faint", x: x + step, y: floor + 18, "text-anchor": "middle" }, duration(up_to_ns)),
    );
  });
  return svg("svg", { class: "histogram", width, height: floor + PLOT.bottom }, bars);
}

/**
 * @param {Timing} unit
 * @param {boolean} chosen
 * @returns {HTMLElement}
 */
function row(unit, chosen) {
  /** @type {(spread: ?Quantiles) => HTMLElement[]} */
  const times = (spread) =>
    [spread?.p50, spread?.p99, spread?.max].map((nanos) => figure(nanos !== undefined && duration(nanos)));
  return html(
    "tr",
    { "aria-current": chosen && "true" },
    cell(html("a", { href: `#/timing/${unit.name}` }, unit.name), html("span", { class: "faint" }, ` ${unit.kind}`)),
    cell(
      unit.health === "running" ? "Running" : html("span", { class: "mark fault" }, `✖ ${capitalised(unit.health)}`),
    ),
    cell(`CPU ${unit.cpu ?? "any"}, ${unit.priority > 0 ? `FIFO ${unit.priority}` : "not real-time"}`),
    figure(duration(unit.period_ns)),
    figure(percent(unit.load)),
    figure(counted(unit.cycles)),
    figure(unit.overruns > 0 ? html("span", { class: "mark advisory" }, `▲ ${counted(unit.overruns)}`) : "0"),
    times(unit.latency_ns),
    times(unit.execution_ns),
  );
}

/** @returns {View} */
export function timingView() {
  const element = html("div", { class: "sheet" });
  return {
    element,
    async refresh(name) {
      /** @type {{tasks: Timing[]}} */
      const { tasks } = await get("timing");
      const chosen = tasks.find((unit) => unit.name === name) ?? tasks[0];
      if (!chosen) return patch(element, html("p", { class: "panel" }, "The plant has no tasks."));
      const headings = [
        "Name",
        "State",
        "Runs on",
        ">Period",
        ">Load",
        ">Cycles",
        ">Overruns",
        ">Latency p50",
        ">p99",
        ">max",
        ">Execution p50",
        ">p99",
        ">max",
      ];
      /** @type {(title: string, meaning: string, bins: Bin[]) => HTMLElement} */
      const panel = (title, meaning, bins) =>
        html(
          "section",
          { class: "panel" },
          html("h2", {}, `${title} of ${chosen.name}`),
          html("p", { class: "faint" }, `${meaning} Each bar counts cycles since the start, on a logarithmic scale.`),
          histogram(bins, chosen.period_ns, Math.max(500, element.clientWidth - 50)),
        );
      patch(
        element,
        html(
          "section",
          { class: "panel" },
          table(
            headings,
            tasks.map((unit) => row(unit, unit === chosen)),
          ),
        ),
        panel("Latency", "How late a cycle starts.", chosen.latency_histogram),
        panel("Execution time", "How long a cycle takes.", chosen.execution_histogram),
      );
    },
  };
}
