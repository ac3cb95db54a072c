import { get, post } from "./api.js";
import { plantLine } from "./answers.js";
import { ask, atOnce, choice, field, fill, h, table, whole } from "./dom.js";
import { amount, band, localInput, moment, seconds, span, unit } from "./format.js";

const STATUSES = {
  failure: ["■ Failure", "high"], function_check: ["◆ In maintenance", "low"],
  out_of_specification: ["▲ Out of specification", "medium"], maintenance_required: ["● Needs maintenance", "low"],
};
const DURATIONS = [[30, "30 minutes"], [60, "1 hour"], [120, "2 hours"], [480, "8 hours"], [1440, "24 hours"]];

export function statusBadge(status) {
  if (!(status in STATUSES)) return status ? "Normal" : "Not judged";
  return h("span", { class: `badge ${STATUSES[status][1]}` }, STATUSES[status][0]);
}

const loose = (text) => text && h("span", { class: "loose" }, text);
const note = () => field("Note (optional)", h("input", { name: "note", maxlength: 500 }));
const number = (name, more) => h("input", { name, type: "number", step: "any", required: true, ...more });

function enterSample(plant) {
  const kinds = plant.samples.map((kind) => [kind.signal, `${kind.label}, ${unit(kind.unit)} (${kind.signal})`]);
  if (kinds.length > 1) kinds.unshift(["", "Choose"]); // an entry cannot be taken back
  const time = h("input", { name: "time", type: "datetime-local", required: true, value: localInput(seconds(plant.overview.now), plant.timezone) });
  ask("Enter a lab sample",
    [field("Sample", choice("signal", kinds)), field("Result", number("value", { min: 0 })), field(`Sampling ended (${plant.timezone})`, time), note()],
    "Store", (given) => post(plant, "samples", { ...given, value: Number(given.value) }));
}

function controls(plant, { signal, unit: itsUnit, maintenance_until: until }) {
  const button = (label, onclick) =>
    h("button", { onclick, "data-key": `${plant.name} ${signal} ${label}`, "aria-label": `${label}: ${signal}` }, label);
  const begin = () => ask(`Maintenance of ${signal}`,
    [h("p", {}, "Its readings are left out from now, and for 15 minutes afterwards."), field("For", choice("minutes", DURATIONS)), note()],
    "Begin", (given) => post(plant, "maintenance", { ...given, signal, minutes: Number(given.minutes) }));
  const end = atOnce(() => post(plant, "maintenance", { signal, minutes: 0 }));
  const recalibrate = () => ask(`Recalibration of ${signal}`,
    [h("p", {}, "Note it when you make the adjustment."), field(`Reading before, ${unit(itsUnit)}`, number("before")),
      field(`Reading after, ${unit(itsUnit)}`, number("after")), note()],
    "Store", (given) => post(plant, "recalibrations", { signal, note: given.note, adjustment: given.after - given.before }));
  return h("div", { class: "buttons" }, until ? button("End maintenance", end) : button("Maintenance", begin), button("Recalibrated", recalibrate));
}

function sensorTable(plant, sensors, mayOperate) {
  const at = (time) => moment(seconds(time), plant.timezone);
  const reason = (s) => [s.reason, s.maintenance_until && `Marked for maintenance until ${at(s.maintenance_until)}.`].filter(Boolean).join(" ");
  return table(["Signal", "Status", "Reason", "Reading", "Age", "Reads too high by", ""], sensors.map((s) => [
    [loose(s.signal), s.description && h("div", { class: "soft" }, s.description)], statusBadge(s.status), loose(reason(s)),
    s.value != null && whole(amount(s.value, s.unit)), s.age != null && whole(span(s.age)),
    s.offset && band(s.offset, "mg/L"), mayOperate && controls(plant, s),
  ]));
}

export function sensorsPage(state) {
  const parts = state.plants.map((plant) => ({ plant, line: h("div"), list: h("div", { class: "card" }), rejected: h("div", { class: "card" }) }));
  const sampling = (plant) => state.mayOperate && (plant.samples.length
    ? h("button", { class: "main", onclick: () => enterSample(plant) }, "Enter a lab sample")
    : h("span", { class: "soft" }, "The plant file lists no lab samples."));
  return {
    title: "Sensors",
    content: [
      h("h1", {}, "Sensors"),
      parts.map(({ plant, line, list }) => [h("div", { class: "bar" }, line, sampling(plant)), list]),
      parts.map(({ plant, rejected }) => [h("h2", {}, "Rejected messages", parts.length > 1 && `: ${plant.name}`), rejected]),
    ],
    show: () => parts.forEach((part) => fill(part.line, plantLine(part.plant))),
    load: () => Promise.all(parts.map(async ({ plant, list, rejected }) => {
      const [sensors, rejections] = await Promise.all([get(plant, "sensors"), get(plant, "rejections", { limit: 25 })]);
      fill(list, sensorTable(plant, sensors, state.mayOperate));
      fill(rejected, table(["Time", "Topic", "Reason", "Payload"], rejections.reverse().map((r) =>
        [whole(moment(seconds(r.time), plant.timezone)), h("code", {}, r.topic), r.reason, h("code", {}, r.payload.slice(0, 160))])));
    })),
  };
}
