// The steps of the flexible function blocks, and the questions that they ask.

/** @import { Sequence, Step, View } from "./api.js" */
import { get } from "./api.js";
import { button, html, patch } from "./dom.js";
import { counted, elapsed, spoken } from "./format.js";
import { blockLink, modeMark } from "./marks.js";
import { answer } from "./operate.js";

/** Those that ask something come first. */
const MOST_SEQUENCES = 50;

/**
 * @param {Sequence} sequence
 * @returns {HTMLElement[]} Its questions, each with the ways to answer it.
 */
export function prompts({ doubt, steps }) {
  return steps.flatMap(({ name, question, answer: target }) => {
    if (doubt || question === null || target === null) return [];
    const choices = [
      button("Yes", () => answer(target, question, { word: "Yes", value: "1" })),
      button("No", () => answer(target, question, { word: "No", value: "0" })),
      button("A number…", () => answer(target, question)),
    ];
    const asking = html("span", { class: "mark mode" }, `? ${name}`);
    return html(
      "div",
      { class: "prompt", "data-key": target + question },
      asking,
      html("b", {}, question),
      html("div", { class: "choices" }, choices),
    );
  });
}

/**
 * @param {Step} step
 * @returns {HTMLElement}
 */
export function stepItem({ name, active, seconds, waiting, overdue, failure, call }) {
  return html(
    "li",
    { "aria-current": active && "step" },
    html("span", {}, name),
    html("span", {}, active && `▶ ${elapsed(seconds)}${waiting ? ", waits for the other branches" : ""}`),
    overdue && html("span", { class: "mark advisory" }, "▲ Overdue"),
    failure && html("span", { class: "mark advisory" }, `▲ ${call ?? "A call"}: ${failure}`),
  );
}

/**
 * @param {Sequence} sequence
 * @returns {HTMLElement}
 */
function panel(sequence) {
  const { tag, description, doubt, fault, steps } = sequence;
  return html(
    "section",
    { class: "panel", "data-key": tag, "aria-label": tag },
    html(
      "h2",
      {},
      html("span", {}, blockLink(tag), html("span", { class: "faint" }, ` ${description}`)),
      modeMark(sequence),
    ),
    html("p", { class: "refusal" }, doubt ?? (fault && `✖ The program has stopped: ${spoken(fault)}`)),
    html("div", {}, prompts(sequence)),
    !doubt && html("ol", { class: "steps" }, steps.map(stepItem)),
  );
}

/** @returns {View} */
export function sequencesView() {
  const element = html("div", { class: "sheet" });
  return {
    element,
    async refresh() {
      /** @type {{total: number, sequences: Sequence[]}} */
      const { total, sequences } = await get("sequences", { limit: MOST_SEQUENCES });
      const rest = total - sequences.length;
      patch(
        element,
        sequences.map(panel),
        total === 0 &&
          html(
            "p",
            { class: "panel" },
            "The plant has no sequences. They are flexible function blocks with Hybrid Steps.",
          ),
        rest > 0 && html("p", { class: "panel" }, `The other ${counted(rest)} are on their faceplates.`),
      );
    },
  };
}
