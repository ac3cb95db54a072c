// Numbers, units and times as people read them. Times are in the plant's zone, whatever the browser's.

export const seconds = (iso) => Date.parse(iso) / 1000;

export function figure(value) {
  if (Math.abs(value) >= 999.5) return Math.round(value).toLocaleString("en-GB").replaceAll(",", "\u202f");
  return String(Number(value.toPrecision(3))).replace("-", "−");
}

const UNITS = { 1: "", degC: "°C", degF: "°F" };
export const unit = (name) => UNITS[name] ?? name.replace(/m3/, "m³");
export const amount = (value, name) => `${figure(value)} ${unit(name)}`.trim();

// Never rounded to certainty, nor up to what is wanted.
export function chance(probability, wanted = 0) {
  if (probability == null) return "Unknown";
  let whole = Math.round(100 * probability);
  if (probability < wanted && wanted <= whole / 100) whole -= 1;
  return whole >= 100 ? "over 99 %" : whole <= 0 ? "under 1 %" : `${whole} %`;
}

// No more digits than the band's width warrants.
export function band({ q05, q50, q95 }, name = "") {
  if (q50 == null) return "Unknown";
  if (q05 === q95) return amount(q50, name);
  const grain = 10 ** Math.floor(Math.log10(q95 - q05) - 1), round = (value) => Math.round(value / grain) * grain + 0;
  return `${amount(round(q50), name)} (${figure(round(q05))} to ${figure(round(q95))})`;
}

// A line never breaks between a number and its unit.
export const glued = (text) => text.replace(/(\d) (%|h\b|min\b|d\b|log\b|mg\/L)/g, "$1\u00a0$2");

export function span(length) {
  const [name, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => length >= 2 * size) ?? ["s", 1];
  return `${Math.max(Math.round(length / size), 0)} ${name}`;
}

const formats = new Map();
function parts(time, timeZone) {
  const options = { year: "numeric", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" };
  if (!formats.has(timeZone)) {
    formats.set(timeZone, new Intl.DateTimeFormat("en-GB", { ...options, hourCycle: "h23", timeZone }));
  }
  return Object.fromEntries(formats.get(timeZone).formatToParts(time * 1000).map((part) => [part.type, part.value]));
}

export const clock = (time, zone) => ((p) => `${p.hour}:${p.minute}`)(parts(time, zone));
export const day = (time, zone) => ((p) => `${p.day} ${p.month}`)(parts(time, zone));
export const moment = (time, zone) => `${day(time, zone)} ${clock(time, zone)}`;
export const dated = (time, zone) => `${day(time, zone)} ${parts(time, zone).year}, ${clock(time, zone)}`;

// For an input of the type datetime-local.
export const localInput = (time, timeZone) =>
  new Date(time * 1000).toLocaleString("sv-SE", { timeZone }).slice(0, 16).replace(" ", "T");
