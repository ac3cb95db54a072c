// A trend chart drawn with uPlot: curves with their bands, limits, periods of sensor failure, and the forecast.
//
// Each curve becomes a layer with rows of [time (s), middle, low, high]. A forecast's rows add the two quartiles.

import { fill, h } from "./dom.js";
import { clock, day, figure, moment, seconds, unit } from "./format.js";

const PENS = [
  { stroke: "#1f252b", dash: [], key: "" },
  { stroke: "#4f6c88", dash: [7, 4], key: "dashed" },
  { stroke: "#6f6a5e", dash: [2, 3], key: "dotted" },
  { stroke: "#8c97a1", dash: [], key: "" },
];
const SHADE = "rgba(96, 116, 136, 0.2)";
const FAULT = "rgba(235, 170, 40, 0.3)";
const FONT = "12px system-ui, sans-serif";

// Rows of a time and values, with a null in each gap so that no line crosses it.
function withGaps(rows, gap) {
  const apart = (row, index) => index && row[0] - rows[index - 1][0] > gap;
  return rows.flatMap((row, index) => (apart(row, index) ? [[row[0] - 1, ...row.slice(1).fill(null)], row] : [row]));
}

function layerOf(curve, index, history, scale) {
  const trend = history.series[curve.series];
  const start = seconds(history.start);
  const scaled = (value) => (value == null ? null : value * scale);
  const rows = trend.seconds.map((offset, row) =>
    [start + offset, scaled(trend.middle[row]), scaled(trend.low[row]), scaled(trend.high[row])]);
  const faults = history.faults.filter((fault) => curve.series === `reading/${fault.signal}`)
    .map((fault) => [seconds(fault.start), seconds(fault.end)]);
  const duringFault = (time) => faults.some(([from, to]) => from - history.step < time && time < to);
  const accepted = rows.map((row) => (duringFault(row[0]) ? [row[0], null, null, null] : row));
  return { ...curve, pen: PENS[index % PENS.length], faults, rows: withGaps(accepted, curve.gap + history.step) };
}

function forecastLayer(forecasts, first) {
  const rows = forecasts.map((f) => [seconds(f.time) + 60 * f.horizon_min, f.q50, f.q05, f.q95, f.q25, f.q75]);
  const last = first.rows.at(-1);
  const ahead = rows.filter((row) => !last || row[0] > last[0]);
  // The forecast is joined to the last reading if it starts within an hour of it.
  const joint = last?.[1] != null && ahead.length && ahead[0][0] - last[0] <= 3600 ? [[last[0], ...Array(5).fill(last[1])]] : [];
  return { label: "Forecast", style: "band", pen: PENS[1], faults: [], rows: [...joint, ...ahead] };
}

// The range includes zero and the limits. Extreme outliers are ignored, so that they do not flatten the curve.
function verticalRange(layers, limits, percentage) {
  if (percentage) return [0, 103];
  const values = layers.flatMap((layer) => layer.rows.flatMap((row) => row.slice(1))).filter((v) => v != null);
  values.sort((a, b) => a - b);
  const at = (fraction) => values[Math.round(fraction * (values.length - 1))] ?? 0;
  const reach = 10 * (at(0.98) - at(0.02) || Math.abs(at(0.5)) || 1);
  const inRange = values.filter((value) => Math.abs(value - at(0.5)) <= reach).concat(limits);
  const low = inRange.reduce((a, b) => Math.min(a, b), 0);
  const high = inRange.reduce((a, b) => Math.max(a, b), low);
  return [low, high + 0.12 * (high - low) || 1];
}

export class Chart {
  constructor(outline, zone, height = 190) {
    Object.assign(this, { outline, zone, height, scale: outline.unit === "%" ? 100 : 1 });
    this.area = h("div", { class: "plot", role: "img", "aria-label": `Chart: ${outline.title}` });
    this.legend = h("div", { class: "legend" });
    const inUnit = unit(outline.unit) && h("span", { class: "soft" }, `, ${unit(outline.unit)}`);
    this.element = h("figure", {}, h("figcaption", { class: height < 150 ? "soft" : null }, outline.title, inUnit), this.area, this.legend);
    this.observer = new ResizeObserver(() => this.plot?.setSize({ width: this.area.clientWidth, height }));
    this.observer.observe(this.area);
  }

  close() {
    this.observer.disconnect();
    this.plot?.destroy();
  }

  show(history, forecasts = []) {
    const layers = this.outline.curves.map((curve, index) => layerOf(curve, index, history, this.scale));
    const ahead = forecasts.filter((forecast) => forecast.signal === this.outline.forecast);
    if (ahead.length) layers.push(forecastLayer(ahead, layers[0]));
    this.now = seconds(history.end);
    this.ends = [seconds(history.start), this.now + (ahead.length ? 86400 : 0)];
    this.layers = layers.filter((layer, index) => !index || layer.rows.length);
    this.range = verticalRange(this.layers, this.outline.limits.map((limit) => limit.value * this.scale), this.scale > 1);
    const width = (layer) => layer.rows[0]?.length ?? 4;
    const columns = (layer) => Array.from({ length: width(layer) }, (_, column) => layer.rows.map((row) => row[column]));
    const data = uPlot.join([...this.layers.map(columns), [this.ends]]);
    const shape = this.layers.map((layer) => layer.label).join();
    if (shape === this.shape) this.plot.setData(data);
    else {
      this.plot?.destroy();
      this.plot = new uPlot(this.options(width), data, this.area);
    }
    this.shape = shape;
    this.describe();
  }

  options(width) {
    const series = [{}], bands = [];
    for (const [index, layer] of this.layers.entries()) {
      const first = series.length;
      const dots = layer.style === "dots";
      const { stroke, dash } = layer.pen;
      const showPoints = () => dots || this.layers[index].rows.filter((row) => row[1] != null).length < 12;
      series.push({ stroke, dash, width: dots ? 0 : 1.5, points: { show: showPoints, size: dots ? 9 : 4, width: 2, fill: "#fff" } });
      while (series.length < first + width(layer) - 1) series.push({ width: 0, stroke: "transparent", points: { show: false } });
      const shade = this.layers.filter((each) => each.style === "band").length > 2 ? "rgba(96, 116, 136, 0.11)" : SHADE;
      for (let low = first + 1; !dots && low < series.length; low += 2) bands.push({ series: [low + 1, low], fill: shade });
    }
    const axis = { stroke: "#565f68", font: FONT, grid: { stroke: "#0000000f", width: 1 }, ticks: { show: false } };
    const label = (time) => (clock(time, this.zone) === "00:00" ? day : clock)(time, this.zone);
    return {
      width: this.area.clientWidth, height: this.height, series, bands, legend: { show: false }, padding: [8, 20, 0, 0],
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), this.zone),
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { range: () => this.ends }, y: { range: () => this.range } },
      axes: [
        { ...axis, size: 24, space: 64, values: (_, times) => times.map(label) },
        { ...axis, size: 46, space: 24, values: (_, values) => values.map(figure) },
      ],
      hooks: { draw: [(plot) => this.annotate(plot)], setCursor: [(plot) => this.describe(plot)] },
    };
  }

  // Draws the periods of sensor failure, the limits and the "now" line over the curves.
  annotate(plot) {
    const { ctx, bbox } = plot;
    const pixel = devicePixelRatio;
    const x = (time) => plot.valToPos(time, "x", true);
    const rule = (from, to, dash) => {
      ctx.setLineDash(dash.map((length) => length * pixel));
      ctx.beginPath();
      ctx.moveTo(...from);
      ctx.lineTo(...to);
      ctx.stroke();
    };
    ctx.save();
    ctx.fillStyle = FAULT;
    for (const [from, to] of this.layers[0].faults) ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), pixel), bbox.height);
    Object.assign(ctx, { strokeStyle: "#39424b", fillStyle: "#39424b", lineWidth: pixel, textAlign: "left", textBaseline: "bottom" });
    ctx.font = FONT.replace("12", 12 * pixel);
    for (const limit of this.outline.limits) {
      const y = plot.valToPos(limit.value * this.scale, "y", true);
      const above = y - bbox.top > 16 * pixel && this.scale === 1;
      rule([bbox.left, y], [bbox.left + bbox.width, y], [10, 3, 2, 3]);
      const place = [bbox.left + 4 * pixel, y + (above ? -2 : 16) * pixel];
      ctx.save();
      ctx.setLineDash([]);
      Object.assign(ctx, { strokeStyle: "#f8f9fa", lineWidth: 3 * pixel, lineJoin: "round" });
      ctx.strokeText(limit.label, ...place);
      ctx.restore();
      ctx.fillText(limit.label, ...place);
    }
    if (this.ends[1] > this.now) {
      rule([x(this.now), bbox.top], [x(this.now), bbox.top + bbox.height], []);
      ctx.fillText("now", x(this.now) + 4 * pixel, bbox.top + 12 * pixel);
    }
    ctx.restore();
  }

  // Fills the legend. While the pointer is over the chart, the legend shows the values at that time.
  describe(plot) {
    const time = plot?.cursor.left >= 0 ? plot.posToVal(plot.cursor.left, "x") : null;
    const near = (this.ends[1] - this.ends[0]) / 40;
    const value = ({ rows, style }) => {
      const row = rows.reduce((a, b) => (Math.abs(b[0] - time) < Math.abs(a[0] - time) ? b : a), [Infinity]);
      if (row[1] == null || Math.abs(row[0] - time) > near) return "";
      return ` ${figure(row[1])}${style === "band" && row[2] !== row[3] ? ` (${figure(row[2])} to ${figure(row[3])})` : ""}`;
    };
    const entry = (key, text, stroke) => {
      const mark = h("i", { class: key });
      if (stroke) mark.style.borderColor = stroke;
      return h("span", {}, mark, text);
    };
    const single = this.layers.length === 1;
    const banded = this.scale === 1 && this.layers.some((layer) => layer.style === "band");
    fill(this.legend,
      time && h("strong", {}, moment(time, this.zone)),
      this.layers.map((layer) => (time || !single) &&
        entry(layer.style === "dots" ? "dots" : layer.pen.key, (single ? "" : layer.label) + (time ? value(layer) : ""), layer.pen.stroke)),
      !time && banded && entry("area", this.outline.forecast ? "50 and 90 % bands" : "90 % band"),
      !time && this.layers[0].faults.length > 0 && entry("fault", "Readings excluded"));
  }
}
