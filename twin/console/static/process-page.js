// The page of one process: its status cards, its trends, and tables on the accuracy of its model.

import { get, history } from "./api.js";
import { AnswerCard, plantLine } from "./answers.js";
import { Chart } from "./chart.js";
import { fill, h, table, noWrap } from "./dom.js";
import { amount, band, chance } from "./format.js";

const PERIODS = [[6, "6 h"], [48, "2 days"], [168, "7 days"], [720, "30 days"]];
const HOURS_AHEAD = [1, 2, 6, 12, 24];
let hours = Number(localStorage.getItem("twin-hours")) || 48;

const card = (title, note, content) => h("div", { class: "card" }, h("h3", {}, title), h("p", { class: "soft" }, note), content);
const bar = (share) => h("meter", { value: share.toFixed(2), "aria-hidden": "true" });
const percentage = (share) => `${Math.round(100 * share)} %`;

function sensitivityCard(estimates, titles) {
  const shares = estimates.filter((e) => e.quantity.startsWith("share_"));
  const known = shares.filter((e) => e.mean != null).sort((a, b) => b.mean - a.mean);
  return shares.length > 0 && card("What drives the uncertainty", `How much of the variance would be removed if each input were known exactly. ${known[0]?.reason ?? ""}`,
    table(["Input", "Contribution", ""], known.map((e) => [titles[e.quantity], noWrap(percentage(e.mean)), bar(e.mean)]), shares[0].reason));
}

function modelErrorCard(estimates) {
  const rows = estimates.filter((e) => e.quantity.startsWith("alpha_"));
  const known = rows.filter((e) => e.q50 != null).map((e) =>
    [e.quantity.slice(6), noWrap(`${percentage(e.q50)} (${percentage(e.q05)} to ${percentage(e.q95)})`), bar(e.q50)]);
  return rows.length > 0 && card("Model error or sensor noise",
    "The percentage of the mismatch between model and sensor that is model error. It is usually high for a probe with little noise. The bands allow for it.",
    table(["Sensor", "Model error", ""], known, "No fit has run yet."));
}

function accuracyCard(scores, units) {
  const rows = scores.map((s) => [`${s.signal}, ${s.horizon_min / 60} h`, amount(s.error, units[s.signal]),
    amount(s.persistence_error, units[s.signal]), percentage(s.coverage_90), s.cases]);
  return card("Forecast accuracy", "Mean absolute errors over the last week. The baseline assumes that the reading stays unchanged.",
    table(["Forecast", "Error", "Baseline error", "In the 90 % band", "Forecasts"], rows, "No forecast is old enough to be checked yet."));
}

function forecastCard(forecasts, units) {
  const row = (signal) => HOURS_AHEAD.map((hour) => forecasts.find((f) => f.signal === signal && f.horizon_min === 60 * hour));
  const signals = Object.keys(units).filter((signal) => row(signal).every(Boolean));
  const rows = HOURS_AHEAD.map((hour, index) => [`${hour} h`, ...signals.map((signal) => band(row(signal)[index], units[signal]))]);
  return card("Forecast values", "The median and its 90 % band.",
    table(["Ahead", ...signals], signals.length ? rows : [], "There is no forecast now."));
}

function figures(estimates, titles) {
  const value = (e) => (e.mean != null && /^probability_|^spill_probability$/.test(e.quantity) ? chance(e.mean) : band(e, e.unit));
  const note = (e) => h("span", { class: "soft" }, e.status === "degraded" ? `Warning: ${e.reason}` : e.reason);
  return table(["Quantity", "Median (90 % band)", "Note"],
    estimates.filter((e) => !/^(share|alpha)_/.test(e.quantity)).map((e) => [titles[e.quantity], noWrap(value(e)), note(e)]));
}

export function processPage(state, plant, process) {
  const cards = plant.overview.answers.flatMap((answer, index) => (answer.process === process.name ? [new AnswerCard(plant, index)] : []));
  const charts = process.charts.map((outline) => new Chart(outline, plant.timezone, outline.forecast ? 260 : 190));
  const units = Object.fromEntries(process.charts.filter((chart) => chart.forecast).map((chart) => [chart.forecast, chart.unit]));
  const forecasting = Object.keys(units).length > 0;
  const line = h("div");
  const periods = h("div", { class: "buttons" });
  const accuracy = h("div", { class: "grid" });
  const all = h("div", { class: "card" });
  const sections = [...new Set(process.charts.map((chart) => chart.section))].map((section) => [
    h("h2", {}, section),
    h("div", { class: section === "Fitted parameters" ? "grid small" : "grid" },
      charts.filter((chart) => chart.outline.section === section).map((chart) => h("div", { class: "card" }, chart.element))),
  ]);
  const choose = (period) => () => {
    hours = period;
    localStorage.setItem("twin-hours", period);
    dispatchEvent(new Event("twin-changed"));
  };
  return {
    title: process.name,
    content: [
      h("h1", {}, `${process.heading} `, h("span", { class: "soft" }, process.name)), line,
      h("div", { class: "answers" }, cards.map((each) => each.element)),
      h("div", { class: "bar" }, periods), sections,
      h("h2", {}, "Accuracy and uncertainty"), accuracy, h("details", {}, h("summary", {}, "All estimates"), all),
    ],
    show() {
      fill(line, plantLine(plant));
      cards.forEach((each) => each.show(state.lost));
      fill(periods, PERIODS.map(([period, label]) =>
        h("button", { onclick: choose(period), "aria-pressed": String(period === hours), "data-key": label }, label)));
    },
    async load() {
      const series = process.charts.flatMap((chart) => chart.curves.map((curve) => curve.series));
      const [past, status, scores] = await Promise.all([
        series.length && history(plant, series, hours), get(plant, "status"), forecasting ? get(plant, "skill") : [],
      ]);
      const estimates = status.estimates.filter((estimate) => estimate.process === process.name);
      charts.forEach((chart) => chart.show(past, status.forecasts));
      fill(accuracy, forecasting && [accuracyCard(scores.filter((score) => score.signal in units), units), forecastCard(status.forecasts, units)],
        sensitivityCard(estimates, process.titles), modelErrorCard(estimates));
      fill(all, figures(estimates, process.titles));
    },
    close: () => charts.forEach((chart) => chart.close()),
  };
}
