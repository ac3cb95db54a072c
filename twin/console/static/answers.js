// The status cards, such as "Will the permit be met?", and the line that gives a plant's name and time.

import { history } from "./api.js";
import { Chart } from "./chart.js";
import { fill, h } from "./dom.js";
import { dated, nonBreaking, seconds } from "./format.js";

const SYMBOLS = { yes: "✓", at_risk: "▲", no: "■", unknown: "?" };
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
      const isSpill = answer.series.endsWith("/spill_probability");
      const title = `${isSpill ? "Spill probability" : "Probability of compliance"} over the last two days`;
      const label = isSpill ? "Alarm at" : "Target";
      const limits = [{ value: answer.wanted, label: `${label} ${Number((100 * answer.wanted).toFixed(2))} %` }];
      this.chart = new Chart({ title, unit: "%", curves, limits }, plant.timezone, 110);
    }
    this.element = h("article", {}, this.text, this.chart?.element);
  }

  show(lost) {
    const { plant } = this;
    const answer = { ...plant.overview.answers[this.index], ...(lost && LOST) };
    // A card without a probability, such as one for a process with no target, gets no status colour.
    this.element.className = `card answer ${answer.series && answer.verdict}`;
    const symbol = answer.series || answer.verdict === "unknown" ? `${SYMBOLS[answer.verdict]} ` : "";
    const link = h("a", { href: processLink(plant, answer.process), "data-key": "link" }, answer.process);
    fill(this.text,
      h("h3", {}, answer.question, this.withChart && h("span", { class: "soft" }, " ", link)),
      h("p", { class: "verdict" }, h("span", { "aria-hidden": "true" }, symbol), answer.headline),
      h("p", {}, nonBreaking(answer.detail)), answer.doubt && h("p", { class: "soft" }, `Warning: ${answer.doubt}`));
  }

  async load() {
    this.chart?.show(await history(this.plant, [this.chart.outline.curves[0].series], 48));
  }
}
