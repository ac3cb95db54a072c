// Laboratory results on the Sensors page: their list, and the dialogs that enter, correct and withdraw one.

import { post } from "./api.js";
import { ask, choice, field, h, note, table, noWrap } from "./dom.js";
import { localInput, moment, seconds, unit } from "./format.js";

const STATES = { valid: "Valid", waiting: "Valid, not used yet (lab delay)", bad: "Marked bad by its source", corrected: "Corrected", withdrawn: "Withdrawn" };

const isTakenBack = (result) => result.state === "corrected" || result.state === "withdrawn";
// With all its digits, so that it can be checked against the laboratory's sheet.
const stated = (result) => `${Number(result.value.toPrecision(10))} ${unit(result.unit)}`;
const taken = (plant, result) => moment(seconds(result.time), plant.timezone);
const described = (plant, result) => `${result.label} (${result.signal}), sampled ${taken(plant, result)}: ${stated(result)}.`;

const resultField = (label) => field(
  [label, h("span", { class: "soft" }, "A number, or <0.1 if below the detection limit")],
  h("input", { name: "value", required: true, maxlength: 30, autocomplete: "off" }));

// The twin may answer with a question. The entry is then stored only if the operator ticks the box under it.
function resultDialog(plant, route, title, fields, known = {}) {
  const doubt = h("div", { class: "doubt", role: "alert" });
  const send = async ({ checked, ...given }) => {
    const { question } = await post(plant, route, { ...given, ...known, ask_if_implausible: !checked });
    if (!question) return true;
    const box = h("input", { type: "checkbox", name: "checked", required: true });
    doubt.replaceChildren(h("p", {}, `▲ Not stored yet. ${question}`), h("label", { class: "tick" }, box, "I have checked it, and it is right"));
    doubt.scrollIntoView({ block: "nearest" });
    return false;
  };
  ask(title, [fields, note(), doubt], "Store", send).addEventListener("input", ({ target }) => {
    if (target.name !== "checked" && target.name !== "note") doubt.replaceChildren(); // the question was about the old value
  });
}

export function enterSample(plant) {
  const kinds = plant.samples.map((kind) => [kind.signal, `${kind.label}, ${unit(kind.unit)} (${kind.signal})`]);
  if (kinds.length > 1) kinds.unshift(["", "Choose"]); // so that no result goes to the first signal by oversight
  const time = h("input", { name: "time", type: "datetime-local", required: true, value: localInput(seconds(plant.overview.now), plant.timezone) });
  resultDialog(plant, "samples", "Enter a lab sample",
    [field("Sample", choice("signal", kinds)), resultField("Result"), field(`Sampling ended (${plant.timezone})`, time)]);
}

function controls(plant, result) {
  const which = { signal: result.signal, time: result.time };
  const button = (label, onclick) => h("button", {
    onclick, "data-key": `${plant.name} ${result.signal} ${result.time} ${label}`, "aria-label": `${label}: ${result.signal} of ${taken(plant, result)}`,
  }, label);
  const correct = () => resultDialog(plant, "corrections", "Correct a lab result", [
    h("p", {}, described(plant, result)),
    resultField(`Correct result, ${unit(result.unit)}`),
    h("p", { class: "soft" }, "If the sample or its time is wrong, withdraw the result and enter it again."),
  ], which);
  const withdraw = () => ask("Withdraw a lab result",
    [h("p", {}, described(plant, result)), h("p", {}, "The twin stops using it. It stays on record as withdrawn, with your name."), note()],
    "Withdraw", (given) => post(plant, "withdrawals", { ...given, ...which }));
  return h("div", { class: "buttons" }, button("Correct", correct), button("Withdraw", withdraw));
}

export function resultTable(plant, results, mayOperate) {
  const list = table(["Sample", "Sampled", "Result", "Status", "Entered by", ""], results.map((result) => [
    [result.label, h("div", { class: "soft" }, result.signal)],
    noWrap(taken(plant, result)),
    [h(isTakenBack(result) ? "s" : "span", { class: "whole" }, stated(result)), result.quality === "uncertain" && h("span", { class: "soft" }, " (uncertain)")],
    [STATES[result.state], result.withdrawn_by && ` by ${result.withdrawn_by}`],
    result.entered_by ?? "MQTT",
    mayOperate && !isTakenBack(result) && controls(plant, result),
  ]), "None yet.");
  const anyUncertain = results.some((result) => result.quality === "uncertain");
  return [list, anyUncertain && h("p", { class: "soft" }, "A result below a detection limit is listed as half that limit, and as uncertain.")];
}
