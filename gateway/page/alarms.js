// The list of alarms, and those that are shelved.

/** @import { Alarm, View } from "./api.js" */
import { get } from "./api.js";
import { button, cell, figure, html, patch, table } from "./dom.js";
import { counted, elapsed, split, timeOfDay } from "./format.js";
import { alarmCause, alarmMark, alarmState, blockLink } from "./marks.js";
import { acknowledge, shelve } from "./operate.js";

/** In a flood, the most urgent are enough to work on. */
const MOST_ROWS = 200;

/**
 * @param {Alarm} alarm
 * @returns {HTMLElement}
 */
function row(alarm) {
  return html(
    "tr",
    { "data-key": alarm.name, class: !alarm.acknowledged && "unseen" },
    cell(alarmMark(alarm, `P${alarm.priority} ${alarm.critical ? "critical" : "advisory"}`)),
    cell(blockLink(split(alarm.name)[0], alarm.name)),
    cell(alarm.description),
    cell(alarmCause(alarm)),
    cell(alarmState(alarm)),
    figure(elapsed(alarm.age_s)),
    figure(
      !alarm.acknowledged && button("Acknowledge", () => acknowledge([alarm])),
      button("Shelve…", () => shelve(alarm.name, true)),
    ),
  );
}

/** @returns {View} */
export function alarmsView() {
  const element = html("div", { class: "sheet" });
  return {
    element,
    async refresh(_, status) {
      /** @type {{alarms: Alarm[], shelves: {name: string, remaining_s: number}[], unheard: string[]}} */
      const { alarms, shelves, unheard } = await get("alarms", { limit: MOST_ROWS });
      const listed = alarms.filter((alarm) => !alarm.shelved);
      const unseen = listed.filter((alarm) => !alarm.acknowledged);
      const list = html(
        "section",
        { class: "panel" },
        html(
          "h2",
          {},
          `${counted(status.alarms, "alarm")}, ${counted(status.unacknowledged_alarms)} unacknowledged`,
          button("Acknowledge those listed", () => acknowledge(unseen), { disabled: unseen.length === 0 }),
        ),
        html(
          "p",
          { class: "refusal" },
          unheard.length > 0 && `Nothing is heard from ${unheard.join(", ")}, so alarms there may have changed.`,
        ),
        listed.length > 0 && table(["Priority", "Alarm", "Description", "Cause", "State", ">For", ""], listed.map(row)),
        alarms.length === MOST_ROWS && html("p", { class: "faint" }, `Only the ${MOST_ROWS} most urgent are listed.`),
      );
      const shelved = shelves.map(({ name, remaining_s }) =>
        html(
          "tr",
          { "data-key": name },
          cell(blockLink(split(name)[0], name)),
          cell(timeOfDay(status.time + remaining_s)),
          figure(button("Bring back", () => shelve(name, false))),
        ),
      );
      patch(
        element,
        list,
        shelved.length > 0 &&
          html(
            "section",
            { class: "panel" },
            html("h2", {}, "Shelved"),
            table(["Alarm", "Comes back at", ""], shelved),
          ),
      );
    },
  };
}
