// The frame of the page: its tabs, the alarm line, the refresh, and the notice that covers all when data stop.

/** @import { Status, View } from "./api.js" */
import { alarmsView } from "./alarms.js";
import { Refusal, get } from "./api.js";
import { button, html, patch } from "./dom.js";
import { eventsView } from "./events.js";
import { capitalised, counted, elapsed, split, timeOfDay } from "./format.js";
import { alarmCause, alarmMark, alarmState, blockLink } from "./marks.js";
import { acknowledge, operatorPanel, resume } from "./operate.js";
import { plantView } from "./plant.js";
import { segmentsView } from "./segments.js";
import { sequencesView } from "./sequences.js";
import { timingView } from "./timing.js";
import { trendsView } from "./trends.js";

const PACE_MS = 500;

/** @type {Map<string, View>} */
const VIEWS = new Map([
  ["plant", plantView()],
  ["trends", trendsView()],
  ["alarms", alarmsView()],
  ["sequences", sequencesView()],
  ["segments", segmentsView()],
  ["timing", timingView()],
  ["events", eventsView()],
]);

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @returns {{tab: string, argument: string}} What the address asks for: `#/TAB/ARGUMENT`. */
function route() {
  const [, tab = "", ...rest] = location.hash.split("/");
  return VIEWS.has(tab) ? { tab, argument: rest.join("/") } : { tab: "plant", argument: "" };
}

/**
 * @param {Status} status
 * @param {string} current
 */
function drawFrame(status, current) {
  const alarm = status.first_alarm;
  /** @type {Record<string, HTMLElement | false | null>} */
  const badges = {
    alarms: alarm && alarmMark(alarm, counted(status.alarms)),
    sequences: status.prompts > 0 && html("span", { class: "mark mode" }, `? ${status.prompts}`),
  };
  const tabs = [...VIEWS.keys()].map((tab) =>
    html("a", { href: `#/${tab}`, "aria-current": tab === current && "page" }, capitalised(tab), badges[tab]),
  );
  patch(
    part("header"),
    html("h1", {}, "fieldloop ", html("span", {}, status.controller)),
    html("nav", {}, tabs),
    html("div", { class: "operator" }, operatorPanel()),
  );
  const more = status.troubles.length > 4 ? [`and ${status.troubles.length - 4} more`] : [];
  patch(part("troubles"), status.troubles.length > 0 && `✖ ${[...status.troubles.slice(0, 4), ...more].join("; ")}`);
  const line = alarm && [
    alarmMark(alarm),
    blockLink(split(alarm.name)[0], alarm.name),
    html("span", {}, [alarmCause(alarm), alarm.description, alarmState(alarm)].filter(Boolean).join(" · ")),
    !alarm.acknowledged && button("Acknowledge", () => acknowledge([alarm])),
    status.alarms > 1 && html("a", { href: "#/alarms" }, `and ${counted(status.alarms - 1)} more`),
  ];
  patch(
    part("footer"),
    html("div", { "data-key": alarm?.name }, line ?? html("span", { class: "faint" }, "No alarms")),
    html(
      "span",
      { class: "faint" },
      `Live at ${timeOfDay(status.time)} · generation ${status.generation} · up ${elapsed(status.uptime_s)}`,
    ),
  );
  const unseen = status.unacknowledged_alarms;
  document.title = `${unseen > 0 ? `(${counted(unseen, "new alarm")}) ` : ""}fieldloop ${status.controller}`;
}

/** @type {number | undefined} When the last refresh succeeded, in seconds since 1970. */
let lastLive;

/** @param {?Refusal} refusal Why there are no data, or null if there are. */
function drawOutage(refusal) {
  part("outage").hidden = !refusal;
  part("live").inert = refusal !== null;
  if (!refusal) return;
  // What was about to be confirmed rests on values that are no longer known.
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  document.title = refusal.code === 503 ? "NO CONTROLLER" : "CONNECTION LOST";
  const since =
    lastLive &&
    `Nothing on this page has been live since ${timeOfDay(lastLive)}, ${elapsed(Date.now() / 1000 - lastLive)} ago. `;
  const notice = [html("h1", {}, `✖ ${document.title}`), html("p", {}, `${capitalised(refusal.message)}.`)];
  patch(part("outage"), html("div", {}, notice, html("p", {}, since || "", "It resumes by itself.")));
}

/** @returns {Promise<void>} */
async function refresh() {
  const { tab, argument } = route();
  const view = /** @type {View} */ (VIEWS.get(tab));
  try {
    /** @type {Status} */
    const status = await get("status");
    drawFrame(status, tab);
    if (part("view").firstChild !== view.element) part("view").replaceChildren(view.element);
    await view.refresh(argument, status);
    lastLive = Date.now() / 1000;
    drawOutage(null);
  } catch (error) {
    // Whatever went wrong, what is on the screen has stopped being true.
    drawOutage(error instanceof Refusal ? error : new Refusal(0, `the page has failed (${error})`, "reload it"));
    if (!(error instanceof Refusal)) reportError(error);
  }
}

let outdated = false;
let wake = () => {};
for (const name of ["outdated", "hashchange", "visibilitychange"]) {
  addEventListener(name, async () => {
    if (location.hash.startsWith("#token=")) await resume();
    outdated = true;
    wake();
  });
}

await resume().catch(reportError);
for (;;) {
  outdated = false;
  const pause = new Promise((resolve) => setTimeout((wake = () => resolve(null)), PACE_MS));
  await refresh();
  if (!outdated) await pause;
}
