// The Alarms page: current alarms, silenced alarms, the alarm history and the log of operator actions.

import { alarmList, needsAttention, noAlarm, priorityBadge, rankedAlarms } from "./alarm-list.js";
import { plantLine } from "./answers.js";
import { get } from "./api.js";
import { fill, h, table, noWrap } from "./dom.js";
import { moment, seconds } from "./format.js";

const FIRST_ROWS = 30; // shown until the user asks for older ones
const sentenceCase = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export function alarmsPage(state) {
  const active = h("div");
  const silenced = h("div");
  const parts = state.plants.map((plant) => ({ plant, limit: FIRST_ROWS, line: h("div"), past: h("div", { class: "card" }), done: h("div", { class: "card" }) }));
  const list = (alarms) => (alarms.length ? alarmList(alarms, state, true) : noAlarm(state, "None."));
  const older = (part) => h("button", { "data-key": "older", onclick() {
    part.limit = Math.min(4 * part.limit, 10000);
    dispatchEvent(new Event("twin-changed"));
  } }, "Show older");
  return {
    title: "Alarms",
    content: [
      h("h1", {}, "Alarms"), active, h("h2", {}, "Shelved, suppressed or out of service"), silenced,
      parts.map(({ line, past, done }) => [h("h2", {}, "Alarm history"), line, past, h("details", {}, h("summary", {}, "Operator actions"), done)]),
    ],
    show() {
      const all = rankedAlarms(state.plants);
      fill(active, list(all.filter(needsAttention)));
      fill(silenced, list(all.filter((alarm) => !needsAttention(alarm))));
      parts.forEach((part) => fill(part.line, plantLine(part.plant)));
    },
    load: () => Promise.all(parts.map(async (part) => {
      const { plant, limit } = part;
      const at = (time) => noWrap(moment(seconds(time), plant.timezone));
      const [events, actions] = await Promise.all([get(plant, "alarms/history", { limit }), get(plant, "actions", { limit })]);
      fill(part.past,
        table(["Time", "Event", "Priority", "Alarm"], events.reverse().map((e) =>
          [at(e.time), [noWrap(sentenceCase(e.event)), e.by && h("div", { class: "soft" }, e.by)], priorityBadge(e.priority, false), [h("strong", {}, e.title), h("div", { class: "soft" }, e.message)]])),
        events.length === limit && older(part));
      fill(part.done, table(["Time", "User", "Action", "Alarm or signal", "Detail"], actions.reverse().map((a) =>
        [at(a.time), a.by, sentenceCase(a.action), a.target, a.detail])), actions.length === limit && older(part));
    })),
  };
}
