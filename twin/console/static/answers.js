// The cards that answer in plain words, and the line that names a plant.

import { history } from "./api.js";
import { Chart } from "./chart.js";
import { fill, h } from "./dom.js";
import { dated, glued, seconds } from "./format.js";

const SHAPES = { yes: "✓", at_risk: "▲", no: "■", unknown: "?" };
const LOST = { verdict: "unknown", headline: "Unknown", detail: "There is no connection to the twin.", doubt: "" };

export const processLink = (plant, name) => `#/process/${encodeURIComponent(plant.name)}/${encodeURIComponent(name)}`;

export function plantLine(plant) {
  const { time, recorded } = plant.overview;
  return h("p", { class: "plant" },
    h("strong", {}, plant.name), plant.description && h("span", {}, plant.description),
    plant.simulated && h("span", { class: "tag" }, "Simulated"), recorded && h("span", { class: "tag" }, "Playback"),
    h("span", { class: "soft" }, time ? `As of ${dated(seconds(time), plant.timezone)} (${plant.timezone})` : "No result yet"));
}

export class AnswerCard {
  constructor(plant, index, withChart) {
    const answer = plant.overview.answers[index];
    Object.assign(this, { plant, index, withChart, text: h("div") });
    if (withChart && answer.series) {
      const curves = [{ series: answer.series, label: "Probability", gap: 2 * plant.tick, style: "band" }];
      const limits = [{ value: answer.wanted, label: answer.series.endsWith("/spill_probability") ? "Alarm" : "Wanted" }];
      this.chart = new Chart({ title: "Probability over the last two days", unit: "%", curves, limits }, plant.timezone, 110);
    }
    this.element = h("article", {}, this.text, this.chart?.element);
  }

  show(lost) {
    const { plant } = this, answer = { ...plant.overview.answers[this.index], ...(lost && LOST) };
    this.element.className = `card answer ${answer.series && answer.verdict}`; // to have no target is not abnormal
    const link = h("a", { href: processLink(plant, answer.process), "data-key": "link" }, answer.process);
    fill(this.text,
      h("h3", {}, answer.question, this.withChart && h("span", { class: "soft" }, " ", link)),
      h("p", { class: "verdict" }, h("span", { "aria-hidden": "true" }, answer.series || answer.verdict === "unknown" ? `${SHAPES[answer.verdict]} ` : ""), answer.headline),
      h("p", {}, glued(answer.detail)), answer.doubt && h("p", { class: "soft" }, `Doubt: ${answer.doubt}`));
  }

  async load() {
    this.chart?.show(await history(this.plant, [this.chart.outline.curves[0].series], 48));
  }
}
