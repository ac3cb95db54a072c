// Numbers, units and times as people read them. Times are in the plant's zone, whatever the browser's.

export const seconds = (iso) => Date.parse(iso) / 1000;

export function figure(value) {
  if (Math.abs(value) >= 999.5) return Math.round(value).toLocaleString("en-GB").replaceAll(",", "\u202f");
  return String(Number(value.toPrecision(3))).replace("-", "−");
}

const UNITS = { 1: "", degC: "°C", degF: "°F" };
export const unit = (name) => UNITS[name] ?? name.replace(/m3/, "m³");
export const amount = (value, name) => `${figure(value)} ${unit(name)}`.trim();

// A probability as a percentage. It is never rounded to 0 or 100 %, nor up to a target that it misses.
export function chance(probability, target = 0) {
  if (probability == null) return "Unknown";
  let percent = Math.round(100 * probability);
  if (probability < target && target <= percent / 100) percent -= 1;
  if (percent >= 100) return "over 99 %";
  if (percent <= 0) return "under 1 %";
  return `${percent} %`;
}

// A median with its 90 % band, rounded to two significant digits of the band's width.
export function band({ q05, q50, q95 }, name = "") {
  if (q50 == null) return "Unknown";
  if (q05 === q95) return amount(q50, name);
  const grain = 10 ** Math.floor(Math.log10(q95 - q05) - 1);
  const round = (value) => Math.round(value / grain) * grain + 0; // adding 0 turns -0 into 0
  return `${amount(round(q50), name)} (${figure(round(q05))} to ${figure(round(q95))})`;
}

// A line never breaks between a number and its unit.
export const nonBreaking = (text) => text.replace(/(\d) (%|h\b|min\b|d\b|log\b|mg\/L)/g, "$1\u00a0$2");

// A duration (s) in the largest unit of which it holds at least two.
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

export function clock(time, zone) {
  const { hour, minute } = parts(time, zone);
  return `${hour}:${minute}`;
}

export function day(time, zone) {
  const date = parts(time, zone);
  return `${date.day} ${date.month}`;
}

export const moment = (time, zone) => `${day(time, zone)} ${clock(time, zone)}`;
export const dated = (time, zone) => `${day(time, zone)} ${parts(time, zone).year}, ${clock(time, zone)}`;

// For an input of the type datetime-local.
export const localInput = (time, timeZone) =>
  new Date(time * 1000).toLocaleString("sv-SE", { timeZone }).slice(0, 16).replace(" ", "T");
