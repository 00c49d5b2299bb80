import { html } from "./dom.js";
export function sequencesView() {
  return { element: html("div"), async refresh() {} };
}
