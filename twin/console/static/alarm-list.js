// The list of alarms that are not in the normal state, with the operator's buttons. The states are those of ISA-18.2.

import { post } from "./api.js";
import { ask, actImmediately, choice, field, h } from "./dom.js";
import { moment, seconds } from "./format.js";

const PRIORITIES = { high: "■ High", medium: "▲ Medium", low: "● Low" };
const STATES = {
  UNACK: "Active, unacknowledged", ACKED: "Active, acknowledged", RTNUN: "Cleared, unacknowledged",
  SHLVD: "Shelved", DSUPR: "Suppressed", OOSRV: "Out of service",
};
const SHELVING_TIMES = [1800, 7200, 28800, 86400]; // s

// Pairs of minutes and a label, up to the longest time (s) that the plant file allows.
function shelvingChoices(longest) {
  const times = [...SHELVING_TIMES.filter((time) => time < longest), longest];
  const label = (time) => (time % 3600 ? `${Math.round(time / 60)} min` : `${time / 3600} h`);
  return times.map((time) => [time / 60, label(time)]);
}

export const isActive = (alarm) => ["UNACK", "ACKED"].includes(alarm.state);
export const needsAttention = (alarm) => isActive(alarm) || alarm.state === "RTNUN";
export const priorityBadge = (priority, live) => h("span", { class: `badge ${live ? priority : ""}` }, PRIORITIES[priority]);

// Without current data an empty list does not mean that all is well, so the card then says so.
export function noAlarm(state, text) {
  const outOfDate = state.lost || state.plants.some((plant) => plant.overview.problem);
  return h("p", { class: "card" }, outOfDate ? "Unknown: there are no current data." : text);
}

// The alarms of all plants, by state and then by priority.
export function rankedAlarms(plants) {
  const rank = (alarm) => 3 * Object.keys(STATES).indexOf(alarm.state) + Object.keys(PRIORITIES).indexOf(alarm.priority);
  return plants.flatMap((plant) => plant.overview.alarms.map((alarm) => ({ ...alarm, plant }))).sort((a, b) => rank(a) - rank(b));
}

function controls({ plant, alarm, title, state }, withAllButtons) {
  const send = (command, more) => post(plant, `alarms/${command}`, { alarm, ...more });
  const button = (label, onclick, kind) =>
    h("button", { onclick, class: kind, "data-key": `${plant.name} ${alarm} ${label}` }, label);
  const now = (command) => actImmediately(() => send(command));
  const reason = () => field("Reason", h("input", { name: "note", required: true, maxlength: 500 }));
  const shelve = () => ask(`Shelve “${title}”`,
    [h("p", {}, "The alarm is silenced for this time. It returns afterwards if it is still active."), field("For", choice("minutes", shelvingChoices(plant.longest_shelf))), reason()],
    "Shelve", ({ minutes, note }) => send("shelve", { minutes: Number(minutes), note }));
  const remove = () => ask(`Take “${title}” out of service`,
    [h("p", {}, "The alarm is silenced until someone returns it to service."), reason()],
    "Take out of service", (given) => send("remove_from_service", given));
  const annunciated = needsAttention({ state });
  return h("div", { class: "buttons" },
    ["UNACK", "RTNUN"].includes(state) && button("Acknowledge", now("acknowledge"), "main"),
    annunciated && (withAllButtons || state !== "RTNUN") && button("Shelve", shelve),
    annunciated && withAllButtons && button("Out of service", remove),
    state === "SHLVD" && button("Unshelve", now("unshelve")),
    state === "OOSRV" && button("Return to service", now("return_to_service")));
}

function details(alarm, withPlantName) {
  const at = (time) => moment(seconds(time), alarm.plant.timezone);
  return [
    STATES[alarm.state], withPlantName && alarm.plant.name + (alarm.plant.simulated ? " (simulated)" : ""), `since ${at(alarm.since)}`,
    !needsAttention(alarm) && (alarm.active ? "still active" : "cleared"),
    alarm.until && `until ${at(alarm.until)}`, alarm.by && `by ${alarm.by}`,
    alarm.note && (alarm.state === "DSUPR" ? `explained by ${alarm.note}` : alarm.note),
  ].filter(Boolean).join(" · ");
}

export function alarmList(alarms, state, withAllButtons) {
  return h("ul", { class: "list" }, alarms.map((alarm) =>
    h("li", { class: `card alarm ${alarm.state} ${alarm.priority}${isActive(alarm) ? " live" : ""}` },
      h("div", {},
        h("p", {}, priorityBadge(alarm.priority, isActive(alarm)), " ", h("strong", {}, alarm.title), " ",
          h("span", { class: "soft" }, details(alarm, state.plants.length > 1))),
        h("p", {}, alarm.message)),
      state.mayOperate && controls(alarm, withAllButtons))));
}
