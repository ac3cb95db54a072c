import { alarmList, needsAttention, noAlarm, priorityBadge, standing } from "./alarm-list.js";
import { plantLine } from "./answers.js";
import { get } from "./api.js";
import { fill, h, table, whole } from "./dom.js";
import { moment, seconds } from "./format.js";

const STEP = 30;
const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export function alarmsPage(state) {
  const [active, silenced] = [h("div"), h("div")];
  const parts = state.plants.map((plant) => ({ plant, limit: STEP, line: h("div"), past: h("div", { class: "card" }), done: h("div", { class: "card" }) }));
  const list = (alarms) => (alarms.length ? alarmList(alarms, state, true) : noAlarm(state, "None."));
  const older = (part) => h("button", { "data-key": "older", onclick() {
    part.limit = Math.min(4 * part.limit, 10000);
    dispatchEvent(new Event("twin-changed"));
  } }, "Show older");
  return {
    title: "Alarms",
    content: [
      h("h1", {}, "Alarms"), active, h("h2", {}, "Shelved, suppressed or out of service"), silenced,
      parts.map(({ line, past, done }) => [h("h2", {}, "Past alarms"), line, past, h("details", {}, h("summary", {}, "Who did what"), done)]),
    ],
    show() {
      const all = standing(state.plants);
      fill(active, list(all.filter(needsAttention)));
      fill(silenced, list(all.filter((alarm) => !needsAttention(alarm))));
      parts.forEach((part) => fill(part.line, plantLine(part.plant)));
    },
    load: () => Promise.all(parts.map(async (part) => {
      const { plant, limit } = part, at = (time) => whole(moment(seconds(time), plant.timezone));
      const [events, actions] = await Promise.all([get(plant, "alarms/history", { limit }), get(plant, "actions", { limit })]);
      fill(part.past,
        table(["Time", "Event", "Priority", "Alarm"], events.reverse().map((e) =>
          [at(e.time), [whole(words(e.event)), e.by && h("div", { class: "soft" }, e.by)], priorityBadge(e.priority, false), [h("strong", {}, e.title), h("div", { class: "soft" }, e.message)]])),
        events.length === limit && older(part));
      fill(part.done, table(["Time", "Who", "Action", "On", "Detail"], actions.reverse().map((a) =>
        [at(a.time), a.by, words(a.action), a.target, a.detail])), actions.length === limit && older(part));
    })),
  };
}
