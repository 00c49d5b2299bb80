// One block: its values and mode, why it is as it is, its alarms and its parameters.

/** @import { Explanation, Faceplate, Parameter, Reading } from "./api.js" */
import { button, cell, html, refreshSoon, svg } from "./dom.js";
import { capitalised, split } from "./format.js";
import { alarmCause, alarmMark, alarmState, blockLink, modeMark, readings, shown, statusMark } from "./marks.js";
import { acknowledge, change } from "./operate.js";
import { prompts, stepItem } from "./sequences.js";

let showsParameters = false;

/**
 * @param {Faceplate} block
 * @param {Parameter} parameter
 * @returns {Promise<void>}
 */
function edit(block, { parameter, text, unit, help, range }) {
  const scale = range ? ` Its scale is ${`${range[0]} to ${range[1]} ${unit}`.trim()}.` : "";
  return change({ name: `${block.tag}.${parameter}`, present: text, unit, help: help + scale });
}

/**
 * @param {Reading} reading
 * @param {?Reading} setpoint
 * @returns {HTMLElement | null} A bar along the reading's scale, with a pointer at the setpoint.
 */
function bar({ range, value, grade }, setpoint) {
  if (!range || value === null) return null;
  /** @type {(value: number) => string} */
  const place = (value) => `${Math.min(100, Math.max(0, (100 * (value - range[0])) / (range[1] - range[0])))}%`;
  const picture = svg(
    "svg",
    { "aria-hidden": "true" },
    svg("rect", { class: "track", y: 5, width: "100%", height: 9 }),
    grade !== "bad" && svg("rect", { class: "level", y: 5, width: place(value), height: 9 }),
    setpoint?.value != null && svg("svg", { x: place(setpoint.value) }, svg("path", { d: "M-5 0h10l-4 6v10h-2v-10z" })),
  );
  return html("div", { class: "bar faint" }, String(range[0]), picture, String(range[1]));
}

/**
 * @param {Faceplate} block
 * @param {Reading} reading
 * @returns {HTMLElement}
 */
function gauge(block, reading) {
  const parameter = block.parameters.find((it) => it.parameter === reading.parameter);
  const byHand =
    reading === block.out ? ["Man", "OOS"].includes(block.mode.target) : !block.mode.target.endsWith("Cas");
  const settable = parameter?.writable && !block.doubt && byHand;
  return html(
    "div",
    { class: "gauge", "data-key": reading.parameter },
    html("b", {}, reading.parameter),
    html("span", { class: "value" }, shown(block, reading)),
    html("span", { class: "faint" }, reading.unit),
    html(
      "span",
      {},
      settable && button("Set…", () => edit(block, parameter), { "aria-label": `Set ${reading.parameter}` }),
    ),
    html(
      "div",
      { class: "wide" },
      !block.doubt && reading !== block.sp && bar(reading, reading === block.pv ? block.sp : null),
    ),
    // It keeps its room, so that no button moves when a status changes.
    html("div", { class: "wide status" }, !block.doubt && statusMark(reading)),
  );
}

/**
 * @param {Faceplate} block
 * @returns {HTMLElement}
 */
function modes(block) {
  const { target, normal } = block.mode;
  const choices = block.permitted.map((mode) =>
    button(
      mode,
      () => mode !== target && change({ name: `${block.tag}.MODE_BLK.TARGET`, present: target, proposed: mode }),
      {
        "aria-pressed": String(mode === target && !block.doubt),
        disabled: block.doubt !== null,
      },
    ),
  );
  return html(
    "div",
    { class: "modes" },
    html("b", {}, "Mode"),
    html(
      "div",
      {},
      html("span", { class: "actual" }, modeMark(block)),
      html("span", { class: "faint" }, `normally ${normal}`),
      block.simulated && html("span", { class: "mark mode" }, "Simulated"),
    ),
    html("b", {}, "Target"),
    html("div", { class: "choices", role: "group", "aria-label": "Target mode" }, choices),
  );
}

/**
 * @param {Explanation} why
 * @returns {HTMLElement}
 */
function explanation({ chain, remedies }) {
  const causes = chain.map(({ tag, text }, position) =>
    html("li", {}, position > 0 && "because ", blockLink(tag, position > 0 ? text : capitalised(text))),
  );
  const steps = remedies.map((remedy) => html("li", {}, capitalised(remedy)));
  return html(
    "section",
    { class: "why" },
    html("h3", {}, "Why"),
    html("ul", {}, causes),
    steps.length > 0 && [html("h3", {}, "To clear it"), html("ol", {}, steps)],
  );
}

/**
 * @param {Faceplate} block
 * @returns {HTMLElement}
 */
function parameters(block) {
  const rows = block.parameters.map((it) => {
    const text = `${shown(block, it) || "none"} ${it.unit}`;
    const value = it.writable && !block.doubt ? button(text, () => edit(block, it), { class: "editable" }) : text;
    const notes = [it.source && blockLink(split(it.source)[0], `← ${it.source}`), !block.doubt && statusMark(it)];
    return html(
      "tr",
      { "data-key": it.parameter },
      html("th", { title: it.help }, it.parameter),
      cell(
        value,
        notes.map((note) => note && html("div", {}, note)),
      ),
    );
  });
  return html("table", { class: "parameters" }, html("tbody", {}, rows));
}

/**
 * @param {Faceplate} block
 * @returns {HTMLElement}
 */
export function faceplate(block) {
  const age = block.age_s === null ? "" : `, read ${block.age_s.toFixed(1)} s ago`;
  const alarms = block.alarms.map((alarm) =>
    html(
      "div",
      { class: "alarm", "data-key": alarm.name },
      alarmMark(alarm, split(alarm.name)[1]),
      html("span", { title: alarmState(alarm) }, alarmCause(alarm) || alarm.description, !alarm.active && " (cleared)"),
      !alarm.acknowledged && button("Acknowledge", () => acknowledge([alarm])),
    ),
  );
  const toggle = () => {
    showsParameters = !showsParameters;
    refreshSoon();
  };
  return html(
    "div",
    { "data-key": block.tag },
    html("h2", {}, block.tag),
    html("p", {}, block.description),
    html("p", { class: "faint" }, `${block.type} on ${block.on}${age}`),
    html(
      "section",
      {},
      readings(block).map((reading) => gauge(block, reading)),
    ),
    modes(block),
    html(
      "div",
      {},
      block.sequence &&
        !block.doubt && [
          ...prompts(block.sequence),
          html("ol", { class: "steps" }, block.sequence.steps.filter((step) => step.active).map(stepItem)),
        ],
    ),
    html("div", {}, alarms, !block.why.normal && explanation(block.why)),
    button(`${showsParameters ? "▾" : "▸"} All parameters`, toggle, {
      class: "disclosure",
      "aria-expanded": String(showsParameters),
    }),
    showsParameters && parameters(block),
  );
}
