// The What if page: a form that describes a change, and tables that compare it with the base case.

import { get, query } from "./api.js";
import { plantLine } from "./answers.js";
import { choice, field, fill, h, table, noWrap } from "./dom.js";
import { band, chance, dated, nonBreaking, seconds, unit } from "./format.js";

// Each value is "START DAYS WARM_UP": the starting state, the days to simulate, and the first days that are not assessed.
const PERIODS = [
  ["present 1 0", "The next 24 hours"], ["present 7 0", "The next 7 days"], ["present 45 30", "Once the sludge has adapted (days 31 to 45)"],
];
const CALIBRATED = ["calibrated 60 20", "From the calibration (days 21 to 60)"];

function example({ shares, unit: name }) {
  const step = name === "degC" ? "-2 K" : `+1 ${name}`;
  return [shares && "+20%", name && step, name && `a new value in ${name}`].filter(Boolean).join(" or ");
}

class ChangeRow {
  constructor(levers, onremove) {
    const places = h("select");
    const amount = h("input", { maxlength: 80, autocomplete: "off" });
    const placeField = field("Where", places);
    const amountField = field("Change or new value", amount);
    amountField.className = "amount";
    const lever = choice("lever", levers.map((each) => [each.key, each.title]));
    const chosen = () => levers.find((each) => each.key === lever.value);
    const adapt = () => {
      const { places: names, names: takesPlaceOnly } = chosen();
      fill(places, !takesPlaceOnly && h("option", { value: "" }, "Everywhere"), names.map((name) => h("option", { value: name }, name)));
      placeField.hidden = !names.length;
      amountField.hidden = takesPlaceOnly;
      amount.required = !takesPlaceOnly;
      amount.placeholder = example(chosen());
    };
    lever.addEventListener("change", adapt);
    adapt();
    this.both = h("input", { type: "checkbox" });
    this.text = () => (chosen().names ? `${lever.value}=${places.value}` : `${lever.value}${places.value && `.${places.value}`}=${amount.value}`);
    this.element = h("div", { class: "change" }, field("Setting", lever), placeField, amountField,
      h("label", { class: "tick" }, this.both, "In the base case too"), onremove && h("button", { type: "button", onclick: () => onremove(this) }, "Remove"));
  }
}

function result(answer, plant, process) {
  const start = answer.time ? `the twin's state at ${dated(seconds(answer.time), plant.timezone)}` : "the calibrated ensemble";
  const period = process.what_if_period || (answer.days === 1 ? "Means over 24 h" : `Means over days ${answer.after + 1} to ${answer.days}`);
  const doubts = [...answer.doubts, ...answer.compliance.filter((each) => each.reason).map((each) => `${each.name}: ${each.reason}`)];
  return h("div", { class: "card" },
    h("h2", {}, `What if ${answer.changes.join(", ")}`, answer.given.length > 0 && `, given ${answer.given.join(", ")}`, "?"),
    h("p", { class: "soft" }, `${answer.process}, from ${start}. ${period}, as medians with their 90 % bands.`),
    answer.compliance.length > 0 && table(["Probability of compliance", "Base case", "Scenario", "Target"], answer.compliance.map((each) =>
      [nonBreaking(`${each.name}: ${each.terms}`), noWrap(chance(each.base, each.wanted)), h("strong", {}, noWrap(chance(each.scenario, each.wanted))), noWrap(`${Number((100 * each.wanted).toFixed(2))} %`)])),
    table(["Quantity", "Base case", "Scenario", "Difference", "Probability of improvement"], answer.effects.map((each) => [
      `${answer.titles[each.quantity]}, ${unit(each.unit)}`, noWrap(band(each.base)), noWrap(band(each.scenario)),
      h("strong", {}, noWrap(`${each.difference.q50 > 0 ? "+" : ""}${band(each.difference)}`)), each.helps != null && noWrap(chance(each.helps))])),
    doubts.map((doubt) => h("p", { class: "soft" }, `Warning: ${doubt}`)));
}

function form(plant, process, { levers, calibrated }, answers) {
  const rows = new Set();
  const list = h("div", { class: "list" });
  const error = h("p", { class: "error", role: "alert" });
  const remove = (row) => rows.delete(row) && row.element.remove();
  const add = () => {
    const row = new ChangeRow(levers, rows.size > 0 && remove);
    rows.add(row);
    list.append(row.element);
  };
  const period = choice("period", calibrated ? [...PERIODS, CALIBRATED] : PERIODS);
  const submit = h("button", { class: "main" }, "Compare");
  const onsubmit = async (event) => {
    event.preventDefault();
    const [start, days, after] = period.value.split(" ");
    const texts = (both) => [...rows].filter((row) => row.both.checked === both).map((row) => row.text());
    submit.disabled = true;
    submit.textContent = "Comparing…";
    error.textContent = "";
    try {
      const asked = { process: process.name, changes: texts(false), given: texts(true), start, days: Number(days), after: Number(after) };
      answers.prepend(result(await query(plant, "whatif", asked), plant, process));
    } catch (failure) {
      error.textContent = failure.message;
    }
    submit.disabled = false;
    submit.textContent = "Compare";
  };
  add();
  return h("form", { onsubmit }, list, !process.what_if_period && h("div", { class: "change" }, field("Period", period)), error,
    h("div", { class: "buttons" }, submit, h("button", { type: "button", onclick: add }, "Add a change")));
}

export function whatIfPage(state) {
  const all = state.plants.flatMap((plant) => plant.processes.filter((process) => process.has_what_ifs).map((process) => ({ plant, process })));
  const which = choice("process", all.map(({ plant, process }, index) => [index, state.plants.length > 1 ? `${plant.name}: ${process.name}` : process.name]));
  const line = h("div");
  const place = h("div");
  const answers = h("div", { class: "list results", "aria-live": "polite" });
  let shown = null;
  const load = async () => {
    const chosen = all[which.value];
    if (!chosen || chosen === shown) return;
    const askable = await get(chosen.plant, "whatif");
    if (chosen !== all[which.value]) return;
    shown = chosen;
    place.replaceChildren(form(chosen.plant, chosen.process, askable[chosen.process.name], answers));
  };
  which.addEventListener("change", () => dispatchEvent(new Event("twin-changed")));
  return {
    title: "What if",
    content: [
      h("h1", {}, "What if"), line,
      h("div", { class: "card" }, h("p", { class: "soft" }, "Simulates a change and compares it with unchanged operation. Nothing is sent to the plant, and the live estimates are not affected."),
        !all.length && h("p", {}, "The plant file describes no process that supports what-ifs."),
        h("div", { class: "list" }, all.length > 1 && h("div", { class: "change" }, field("Process", which)), place)),
      answers,
    ],
    show: () => all.length && fill(line, plantLine(all[which.value].plant)),
    load,
  };
}
