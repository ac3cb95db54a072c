// The Sensors page: each sensor's status with its maintenance buttons, the lab results and the rejected messages.

import { get, post } from "./api.js";
import { plantLine } from "./answers.js";
import { ask, actImmediately, choice, field, fill, h, note, table, noWrap } from "./dom.js";
import { amount, band, moment, seconds, span, unit } from "./format.js";
import { enterSample, resultTable } from "./lab-results.js";

const STATUSES = {
  failure: ["■ Failure", "high"], function_check: ["◆ In maintenance", "low"],
  out_of_specification: ["▲ Out of specification", "medium"], maintenance_required: ["● Needs maintenance", "low"],
};
const CONFIRMABLE = ["implausible", "unconfirmed", "disagreement"]; // the checks that an operator can overrule
const FIRST_RESULTS = 10; // lab results shown until the user asks for older ones
const DURATIONS = [[30, "30 minutes"], [60, "1 hour"], [120, "2 hours"], [480, "8 hours"], [1440, "24 hours"]];

export function statusBadge(status) {
  if (!(status in STATUSES)) return status ? "Normal" : "Not assessed";
  return h("span", { class: `badge ${STATUSES[status][1]}` }, STATUSES[status][0]);
}

const loose = (text) => text && h("span", { class: "loose" }, text);
const card = () => h("div", { class: "card" });
const number = (name, more) => h("input", { name, type: "number", step: "any", required: true, ...more });

function controls(plant, { signal, unit: itsUnit, value, check, reason, maintenance_until: until }) {
  const button = (label, onclick) =>
    h("button", { onclick, "data-key": `${plant.name} ${signal} ${label}`, "aria-label": `${label}: ${signal}` }, label);
  const begin = () => ask(`Maintenance of ${signal}`,
    [h("p", {}, "Its readings are excluded during the maintenance, and for 15 minutes afterwards."), field("For", choice("minutes", DURATIONS)), note()],
    "Begin", (given) => post(plant, "maintenance", { ...given, signal, minutes: Number(given.minutes) }));
  const end = actImmediately(() => post(plant, "maintenance", { signal, minutes: 0 }));
  const recalibrate = () => ask(`Recalibration of ${signal}`,
    [h("p", {}, "Record the recalibration at the time when you make the adjustment."), field(`Reading before, ${unit(itsUnit)}`, number("before")),
      field(`Reading after, ${unit(itsUnit)}`, number("after")), note()],
    "Store", (given) => post(plant, "recalibrations", { signal, note: given.note, adjustment: given.after - given.before }));
  const confirm = () => ask(`Confirm the reading of ${signal}`, [
    value != null && h("strong", {}, `It reads ${amount(value, itsUnit)}.`),
    h("p", {}, `Why it is suspect: ${reason}`),
    h("p", {}, "Confirm only if you have checked that the reading is real, for instance with a hand-held meter or a sample. The twin then uses it, and alarms may clear."),
    note(),
  ], "Confirm", (given) => post(plant, "confirmations", { ...given, signal }));
  return h("div", { class: "buttons" },
    until ? button("End maintenance", end) : button("Maintenance", begin), button("Recalibrated", recalibrate),
    CONFIRMABLE.includes(check) && button("Confirm reading", confirm));
}

function sensorTable(plant, sensors, mayOperate) {
  const at = (time) => moment(seconds(time), plant.timezone);
  const reason = (s) => [s.reason, s.maintenance_until && `Marked for maintenance until ${at(s.maintenance_until)}.`].filter(Boolean).join(" ");
  return table(["Signal", "Status", "Reason", "Reading", "Age", "Offset (reading − true value)", ""], sensors.map((s) => [
    [loose(s.signal), s.description && h("div", { class: "soft" }, s.description)], statusBadge(s.status), loose(reason(s)),
    s.value != null && noWrap(amount(s.value, s.unit)), s.age != null && noWrap(span(s.age)),
    s.offset && band(s.offset, "mg/L"), mayOperate && controls(plant, s),
  ]));
}

export function sensorsPage(state) {
  const parts = state.plants.map((plant) => ({ plant, limit: FIRST_RESULTS, line: h("div"), list: card(), lab: card(), rejected: card() }));
  const heading = (title, plant) => h("h2", {}, title, parts.length > 1 && `: ${plant.name}`);
  const older = (part) => h("button", { "data-key": `${part.plant.name} older`, onclick() {
    part.limit = Math.min(4 * part.limit, 10000);
    dispatchEvent(new Event("twin-changed"));
  } }, "Show older");
  const sampling = (plant) => state.mayOperate && (plant.samples.length
    ? h("button", { class: "main", onclick: () => enterSample(plant) }, "Enter a lab sample")
    : h("span", { class: "soft" }, "The plant file lists no lab samples."));
  return {
    title: "Sensors",
    content: [
      h("h1", {}, "Sensors"),
      parts.map(({ plant, line, list }) => [h("div", { class: "bar" }, line, sampling(plant)), list]),
      parts.map(({ plant, lab }) => plant.samples.length > 0 && [heading("Lab results", plant), lab]),
      parts.map(({ plant, rejected }) => [heading("Rejected messages", plant), rejected]),
    ],
    show: () => parts.forEach((part) => fill(part.line, plantLine(part.plant))),
    load: () => Promise.all(parts.map(async (part) => {
      const { plant, limit, list, lab, rejected } = part;
      const [sensors, results, rejections] =
        await Promise.all([get(plant, "sensors"), get(plant, "samples", { limit }), get(plant, "rejections", { limit: 25 })]);
      fill(lab, resultTable(plant, results.reverse(), state.mayOperate), results.length === limit && older(part));
      fill(list, sensorTable(plant, sensors, state.mayOperate));
      fill(rejected, table(["Time", "Topic", "Reason", "Payload"], rejections.reverse().map((r) =>
        [noWrap(moment(seconds(r.time), plant.timezone)), h("code", {}, r.topic), r.reason, h("code", {}, r.payload.slice(0, 160))])));
    })),
  };
}
