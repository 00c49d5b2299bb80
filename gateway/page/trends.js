// A trend of any values. Their names are in the address, so it can be bookmarked.

/** @import { View } from "./api.js" */
import { Refusal, get } from "./api.js";
import { Chart } from "./chart.js";
import { button, html, patch } from "./dom.js";
import { firstBlock, mainValues } from "./plant.js";

/**
 * @param {string} name
 * @returns {Promise<boolean>}
 */
function canTrend(name) {
  return get("trend", { names: name, since: Number.MAX_SAFE_INTEGER }).then(
    () => true,
    () => false,
  );
}

/** @returns {View} */
export function trendsView() {
  const [chart, pens, problem] = [
    new Chart(),
    html("div", { class: "pens" }),
    html("span", { class: "refusal", role: "alert" }),
  ];
  const input = html("input", {
    placeholder: "A value, such as PID1.PV, or a tag",
    "aria-label": "Value to add",
    size: 32,
  });
  const form = html("form", {}, input, html("button", {}, "Add"));
  /** @type {string[] | undefined} */
  let names;

  /** @param {string[]} chosen */
  function choose(chosen) {
    names = [...new Set(chosen)];
    location.hash = `#/trends/${names.join(",")}`;
  }

  /** @param {unknown} error */
  function complain(error) {
    if (!(error instanceof Refusal) || ![400, 404].includes(error.code)) throw error;
    patch(problem, error.message);
  }

  /** @returns {Promise<void>} */
  async function add() {
    const typed = input.value.trim();
    const wanted = typed.includes(".") ? [typed] : mainValues(await get(`blocks/${encodeURIComponent(typed)}`));
    /** @type {{traces: {name: string}[]}} */
    const { traces } = await get("trend", {
      names: [...(names ?? []), ...wanted].join(","),
      since: Number.MAX_SAFE_INTEGER,
    });
    input.value = "";
    patch(problem);
    choose(traces.map((trace) => trace.name));
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    if (input.value.trim()) add().catch(complain);
  };
  return {
    element: html(
      "div",
      { class: "trends" },
      html("div", { class: "panel controls" }, form, pens, problem),
      chart.element,
    ),
    async refresh(argument) {
      if (argument) names = argument.split(",");
      const first = names ? undefined : await firstBlock();
      const shown = (names ??= first ? mainValues(first) : []);
      /** @type {(name: string) => void} */
      const remove = (name) => {
        patch(problem);
        choose(shown.filter((other) => other !== name));
      };
      patch(
        pens,
        shown.map((name) =>
          button(`${name} ×`, () => remove(name), { "aria-label": `Remove ${name}`, "data-key": name }),
        ),
      );
      await chart.refresh(shown).catch(async (error) => {
        complain(error);
        // A hot swap can take one value away, and the others go on.
        const usable = await Promise.all(shown.map(canTrend));
        return chart.refresh(usable.includes(false) ? shown.filter((_, at) => usable[at]) : []);
      });
    },
  };
}
