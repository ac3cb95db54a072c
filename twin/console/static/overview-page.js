// The Overview page: each plant's status cards, then the alarms and sensors that need attention.

import { alarmList, needsAttention, noAlarm, rankedAlarms } from "./alarm-list.js";
import { AnswerCard, plantLine } from "./answers.js";
import { fill, h } from "./dom.js";
import { statusBadge } from "./sensors-page.js";

const MOST_SHOWN = 6;

function attention(state) {
  const all = rankedAlarms(state.plants);
  const alarms = all.filter(needsAttention);
  const silenced = all.length - alarms.length;
  // Suspect sensors are listed too, unless they are offline or already have an active alarm.
  const sensors = state.plants.flatMap((plant) => plant.overview.sensors_in_doubt
    .filter((sensor) => sensor.check !== "stale" && !plant.overview.alarms.some((a) => a.active && a.signal === sensor.signal)));
  const more = [alarms.length > MOST_SHOWN && `${alarms.length - MOST_SHOWN} more`, silenced && `${silenced} shelved, suppressed or out of service`];
  return [
    !alarms.length && !sensors.length && noAlarm(state, "No alarm needs attention."),
    alarmList(alarms.slice(0, MOST_SHOWN), state, false),
    sensors.slice(0, MOST_SHOWN).map((sensor) =>
      h("p", { class: "card" }, statusBadge(sensor.status), " ", sensor.reason, " ", h("a", { href: "#/sensors" }, "Sensors"))),
    sensors.length > MOST_SHOWN && h("p", {}, h("a", { href: "#/sensors" }, `Sensors: ${sensors.length - MOST_SHOWN} more`)),
    more.some(Boolean) && h("p", {}, h("a", { href: "#/alarms" }, `Alarms: ${more.filter(Boolean).join("; ")}`)),
  ];
}

export function overviewPage(state) {
  const parts = state.plants.map((plant) =>
    ({ plant, line: h("div"), cards: plant.overview.answers.map((_, index) => new AnswerCard(plant, index, true)) }));
  const cards = parts.flatMap((part) => part.cards);
  const needs = h("div");
  const sections = parts.map((part) => {
    const section = h("section", {}, part.line, h("div", { class: "answers" }, part.cards.map((card) => card.element)));
    section.style.flex = `${part.cards.length} 1 ${20 * part.cards.length}rem`;
    return section;
  });
  return {
    title: "Overview",
    content: [h("h1", {}, "Overview"), h("div", { class: "plants" }, sections), h("h2", {}, "What needs attention"), needs],
    show() {
      for (const part of parts) fill(part.line, plantLine(part.plant));
      for (const card of cards) card.show(state.lost);
      fill(needs, attention(state));
    },
    load: () => Promise.all(cards.map((card) => card.load())),
    close: () => cards.forEach((card) => card.chart?.close()),
  };
}
