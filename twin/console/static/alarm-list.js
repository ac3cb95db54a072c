// Alarms that are not normal, with what an operator can do to each.

import { post } from "./api.js";
import { ask, atOnce, choice, field, h } from "./dom.js";
import { moment, seconds } from "./format.js";

const SHAPES = { high: "■ High", medium: "▲ Medium", low: "● Low" };
const STATES = {
  UNACK: "Active, not acknowledged", ACKED: "Active, acknowledged", RTNUN: "Over, not acknowledged",
  SHLVD: "Shelved", DSUPR: "Suppressed", OOSRV: "Out of service",
};
const SHELVES = [1800, 7200, 28800, 86400]; // s
const shelves = (longest) => [...SHELVES.filter((length) => length < longest), longest]
  .map((length) => [length / 60, length % 3600 ? `${Math.round(length / 60)} min` : `${length / 3600} h`]);

export const isLive = (alarm) => ["UNACK", "ACKED"].includes(alarm.state);
export const needsAttention = (alarm) => isLive(alarm) || alarm.state === "RTNUN";
export const priorityBadge = (priority, live) => h("span", { class: `badge ${live ? priority : ""}` }, SHAPES[priority]);

// Without current data, to have no alarm is no good news.
export const noAlarm = (state, words) =>
  h("p", { class: "card" }, state.lost || state.plants.some((plant) => plant.overview.problem) ? "Unknown." : words);

export function standing(plants) {
  const rank = (alarm) => 3 * Object.keys(STATES).indexOf(alarm.state) + Object.keys(SHAPES).indexOf(alarm.priority);
  return plants.flatMap((plant) => plant.overview.alarms.map((alarm) => ({ ...alarm, plant }))).sort((a, b) => rank(a) - rank(b));
}

function controls({ plant, alarm, title, state }, all) {
  const send = (command, more) => post(plant, `alarms/${command}`, { alarm, ...more });
  const button = (label, onclick, kind) =>
    h("button", { onclick, class: kind, "data-key": `${plant.name} ${alarm} ${label}` }, label);
  const now = (command) => atOnce(() => send(command));
  const reason = () => field("Reason", h("input", { name: "note", required: true, maxlength: 500 }));
  const shelve = () => ask(`Shelve “${title}”`,
    [h("p", {}, "It is silent for this time, and then comes back if it still stands."), field("For", choice("minutes", shelves(plant.longest_shelf))), reason()],
    "Shelve", ({ minutes, note }) => send("shelve", { minutes: Number(minutes), note }));
  const remove = () => ask(`Take “${title}” out of service`,
    [h("p", {}, "It is silent until someone returns it to service."), reason()],
    "Take out of service", (given) => send("remove_from_service", given));
  const annunciated = needsAttention({ state });
  return h("div", { class: "buttons" },
    ["UNACK", "RTNUN"].includes(state) && button("Acknowledge", now("acknowledge"), "main"),
    annunciated && (all || state !== "RTNUN") && button("Shelve", shelve),
    annunciated && all && button("Out of service", remove),
    state === "SHLVD" && button("Unshelve", now("unshelve")),
    state === "OOSRV" && button("Return to service", now("return_to_service")));
}

function details(alarm, named) {
  const at = (time) => moment(seconds(time), alarm.plant.timezone);
  return [
    STATES[alarm.state], named && alarm.plant.name + (alarm.plant.simulated ? " (simulated)" : ""), `began ${at(alarm.since)}`,
    !needsAttention(alarm) && (alarm.active ? "still stands" : "is over"),
    alarm.until && `until ${at(alarm.until)}`, alarm.by && `by ${alarm.by}`,
    alarm.note && (alarm.state === "DSUPR" ? `explained by ${alarm.note}` : alarm.note),
  ].filter(Boolean).join(" · ");
}

export function alarmList(alarms, state, all) {
  return h("ul", { class: "list" }, alarms.map((alarm) =>
    h("li", { class: `card alarm ${alarm.state} ${alarm.priority}${isLive(alarm) ? " live" : ""}` },
      h("div", {},
        h("p", {}, priorityBadge(alarm.priority, isLive(alarm)), " ", h("strong", {}, alarm.title), " ",
          h("span", { class: "soft" }, details(alarm, state.plants.length > 1))),
        h("p", {}, alarm.message)),
      state.mayOperate && controls(alarm, all))));
}
