// How the abnormal is marked. Each mark has a shape or a word as well as its colour.

/** @import { Alarm, Block, Grade, Reading } from "./api.js" */
import { html } from "./dom.js";
import { capitalised, spoken } from "./format.js";

/** @type {Record<Grade, string>} */
export const GRADE_WORDS = { good: "", open: "open", uncertain: "UNCERT", fault: "FAULT", bad: "BAD" };

/**
 * A square is critical and a triangle advisory. It is hollow once the alarm has cleared.
 * @param {Alarm} alarm
 * @returns {{sign: string, kind: string}}
 */
export function alarmLook(alarm) {
  const sign = alarm.critical ? (alarm.active ? "■" : "□") : alarm.active ? "▲" : "△";
  return { sign, kind: `${alarm.critical ? "critical" : "advisory"}${alarm.acknowledged ? "" : " new"}` };
}

/**
 * @param {Alarm} alarm
 * @param {string} [text]
 * @returns {HTMLElement}
 */
export function alarmMark(alarm, text = `P${alarm.priority}`) {
  const { sign, kind } = alarmLook(alarm);
  return html("span", { class: `mark ${kind}`, title: `${alarm.name}: ${alarmState(alarm)}` }, `${sign} ${text}`);
}

/**
 * @param {Alarm} alarm
 * @returns {string}
 */
export function alarmState(alarm) {
  return `${alarm.active ? "Active" : "Cleared"}, ${alarm.acknowledged ? "" : "un"}acknowledged`;
}

/**
 * @param {Alarm} alarm
 * @returns {string}
 */
export function alarmCause(alarm) {
  return alarm.value === null ? spoken(alarm.fault ?? "") : `at ${alarm.value}`;
}

/**
 * @param {Pick<Block, "doubt" | "mode">} block
 * @returns {{text: string, kind: string}} Its mode, or that nothing is known of it.
 */
export function modeLook({ doubt, mode }) {
  if (doubt) return { text: "NO DATA", kind: "bad" };
  return mode.actual === mode.normal ? { text: mode.actual, kind: "" } : { text: `! ${mode.actual}`, kind: "mode" };
}

/**
 * @param {Pick<Block, "doubt" | "mode">} block
 * @returns {HTMLElement}
 */
export function modeMark(block) {
  const { text, kind } = modeLook(block);
  return html(
    "span",
    { class: kind && `mark ${kind}`, title: block.doubt ?? `Its normal mode is ${block.mode.normal}` },
    text,
  );
}

/**
 * @param {Reading} reading
 * @returns {HTMLElement | false} Its status in words, unless that is plainly Good.
 */
export function statusMark({ status, grade }) {
  const words = capitalised(spoken((status ?? "").replace(/^good(_cascade)?:?/, "").replace(/:?\w+_alarm/, "")));
  return (
    words !== "" &&
    html("span", { class: grade === "good" || grade === "open" ? "faint" : `mark ${grade}` }, words.replace(/^: /, ""))
  );
}

/**
 * @param {Block} block
 * @returns {Reading[]} Those of PV, SP and OUT that it has.
 */
export function readings(block) {
  return [block.pv, block.sp, block.out].filter((reading) => reading !== null);
}

/**
 * @param {Block} block
 * @returns {Grade | undefined} The worst among its readings, if that deserves a mark.
 */
export function worstGrade(block) {
  const grades = /** @type {Grade[]} */ (block.doubt ? [] : ["bad", "fault", "uncertain"]);
  return grades.find((grade) => readings(block).some((reading) => reading.grade === grade));
}

/**
 * A value that is not the present one is not shown at all.
 * @param {Block} block
 * @param {Reading} reading
 * @returns {string}
 */
export function shown(block, reading) {
  return block.doubt ? "?" : reading.text;
}

/**
 * @param {string} tag
 * @param {string} [text]
 * @returns {HTMLElement} A link to the block's faceplate.
 */
export function blockLink(tag, text = tag) {
  return html("a", { href: `#/plant/${tag}` }, text);
}
