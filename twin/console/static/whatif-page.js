import { get, query } from "./api.js";
import { plantLine } from "./answers.js";
import { choice, field, fill, h, table, whole } from "./dom.js";
import { band, chance, dated, glued, seconds, unit } from "./format.js";

// Each has its start, its days, and how many of them are run before any is judged.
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
    const [places, amount] = [h("select"), h("input", { maxlength: 80, autocomplete: "off" })];
    const [where, much] = [field("Where", places), field("By, or to", amount)];
    much.className = "amount";
    const lever = choice("lever", levers.map((each) => [each.key, each.title]));
    const chosen = () => levers.find((each) => each.key === lever.value);
    const adapt = () => {
      const { places: names, names: naming } = chosen();
      fill(places, !naming && h("option", { value: "" }, "Everywhere"), names.map((name) => h("option", { value: name }, name)));
      [where.hidden, much.hidden, amount.required, amount.placeholder] = [!names.length, naming, !naming, example(chosen())];
    };
    lever.addEventListener("change", adapt);
    adapt();
    this.both = h("input", { type: "checkbox" });
    this.text = () => (chosen().names ? `${lever.value}=${places.value}` : `${lever.value}${places.value && `.${places.value}`}=${amount.value}`);
    this.element = h("div", { class: "change" }, field("Change", lever), where, much,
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
    answer.compliance.length > 0 && table(["Probability of keeping", "Base case", "Scenario", "Wanted"], answer.compliance.map((each) =>
      [glued(`${each.name}: ${each.terms}`), whole(chance(each.base, each.wanted)), h("strong", {}, whole(chance(each.scenario, each.wanted))), whole(`${Number((100 * each.wanted).toFixed(2))} %`)])),
    table(["Quantity", "Base case", "Scenario", "Difference", "Probability that it helps"], answer.effects.map((each) => [
      `${answer.titles[each.quantity]}, ${unit(each.unit)}`, whole(band(each.base)), whole(band(each.scenario)),
      h("strong", {}, whole(`${each.difference.q50 > 0 ? "+" : ""}${band(each.difference)}`)), each.helps != null && whole(chance(each.helps))])),
    doubts.map((doubt) => h("p", { class: "soft" }, `Doubt: ${doubt}`)));
}

function form(plant, process, { levers, calibrated }, answers) {
  const rows = new Set(), list = h("div", { class: "list" }), error = h("p", { class: "error", role: "alert" });
  const remove = (row) => rows.delete(row) && row.element.remove();
  const add = () => {
    const row = new ChangeRow(levers, rows.size > 0 && remove);
    rows.add(row);
    list.append(row.element);
  };
  const period = choice("period", calibrated ? [...PERIODS, CALIBRATED] : PERIODS), submit = h("button", { class: "main" }, "Compare");
  const onsubmit = async (event) => {
    event.preventDefault();
    const [start, days, after] = period.value.split(" "), texts = (both) => [...rows].filter((row) => row.both.checked === both).map((row) => row.text());
    [submit.disabled, submit.textContent, error.textContent] = [true, "Comparing…", ""];
    try {
      const asked = { process: process.name, changes: texts(false), given: texts(true), start, days: Number(days), after: Number(after) };
      answers.prepend(result(await query(plant, "whatif", asked), plant, process));
    } catch (failure) {
      error.textContent = failure.message;
    }
    [submit.disabled, submit.textContent] = [false, "Compare"];
  };
  add();
  return h("form", { onsubmit }, list, !process.what_if_period && h("div", { class: "change" }, field("Over", period)), error,
    h("div", { class: "buttons" }, submit, h("button", { type: "button", onclick: add }, "Add a change")));
}

export function whatIfPage(state) {
  const all = state.plants.flatMap((plant) => plant.processes.filter((process) => process.has_what_ifs).map((process) => ({ plant, process })));
  const which = choice("process", all.map(({ plant, process }, index) => [index, state.plants.length > 1 ? `${plant.name}: ${process.name}` : process.name]));
  const [line, place, answers] = [h("div"), h("div"), h("div", { class: "list results", "aria-live": "polite" })];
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
      h("div", { class: "card" }, h("p", { class: "soft" }, "Compares a change with carrying on as before. Nothing is sent to the plant, and the twin is not disturbed."),
        !all.length && h("p", {}, "The plant file describes no contactor and no line to ask about."),
        h("div", { class: "list" }, all.length > 1 && h("div", { class: "change" }, field("Process", which)), place)),
      answers,
    ],
    show: () => all.length && fill(line, plantLine(all[which.value].plant)),
    load,
  };
}
