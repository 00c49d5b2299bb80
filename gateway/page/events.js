import { html } from "./dom.js";
export function eventsView() {
  return { element: html("div"), async refresh() {} };
}
