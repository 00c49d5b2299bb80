// The journal, newest first.

/** @import { View } from "./api.js" */
import { get } from "./api.js";
import { cell, html, patch, refreshSoon, table } from "./dom.js";
import { capitalised, timeOfDay } from "./format.js";

/**
 * @typedef {{number: number, time_ns: number, kind: string, subject: string, user?: string, old?: string,
 *   new?: string, text?: string}} Entry
 */

const MOST_ROWS = 200;

/**
 * @param {Entry} entry
 * @returns {HTMLElement}
 */
function row(entry) {
  const date = new Date(entry.time_ns / 1e6).toLocaleDateString(undefined, { month: "short", day: "numeric" });
  return html(
    "tr",
    {},
    html("td", { class: "unbroken" }, html("span", { class: "faint" }, `${date} `), timeOfDay(entry.time_ns / 1e9)),
    cell(capitalised(entry.kind)),
    cell(html("b", {}, entry.subject)),
    cell(entry.new !== undefined && `${entry.old ?? "?"} → ${entry.new}`),
    cell(entry.text),
    cell(entry.user),
  );
}

/** @returns {View} */
export function eventsView() {
  const search = html("input", { type: "search", placeholder: "Search", "aria-label": "Search events" });
  const list = html("div");
  search.oninput = refreshSoon;
  return {
    element: html(
      "div",
      { class: "sheet" },
      html("section", { class: "panel" }, html("h2", {}, "Journal", search), list),
    ),
    async refresh() {
      /** @type {{events: Entry[]}} */
      const { events } = await get("events", { search: search.value, limit: MOST_ROWS });
      patch(
        list,
        table(["Time", "Kind", "Subject", "Change", "Detail", "By"], events.map(row)),
        html("p", { class: "faint" }, "These are the latest since the controller started. “fieldloop events” has all."),
      );
    },
  };
}
