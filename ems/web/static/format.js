// Numbers in the reader's own style, and times in the site's zone. What is unknown shows as a dash, never as 0.

export const UNKNOWN = "–";

const numberFormats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat(undefined, { minimumFractionDigits: digits, maximumFractionDigits: digits }));

export function number(value, digits = 0) {
  if (value == null) return UNKNOWN;
  return numberFormats[digits].format(Math.abs(value) < 0.5 / 10 ** digits ? 0 : value).replace("-", "−");
}

export const power = (kw) => number(kw, Math.abs(kw) >= 100 ? 0 : Math.abs(kw) >= 1 || !kw ? 1 : 2);
export const percent = (share) => number(share == null ? null : 100 * share);
export const money = (amount) => number(amount, Math.abs(amount) >= 1000 ? 0 : 2);
export const price = (perKwh) => number(perKwh, Math.abs(perKwh) >= 100 ? 0 : Math.abs(perKwh) >= 10 ? 2 : 3);
export const energy = (kwh) => (kwh >= 10_000 ? [power(kwh / 1000), "MWh"] : [power(kwh), "kWh"]);
export const words = (name) => name.replaceAll("_", " ");

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 60) return `${Math.max(0, Math.round(seconds))} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 2880) return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  return `${Math.round(minutes / 1440)} days`;
}

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { day: "numeric", month: "short" };
const STYLES = {
  clock: CLOCK,
  day: DAY,
  month: { month: "short" },
  date: { ...DAY, year: "numeric" },
  moment: { ...DAY, ...CLOCK },
  now: { weekday: "short", ...DAY, ...CLOCK, second: "2-digit" },
};
let timeFormats;
export let zone;

export function setZone(name) {
  try {
    zone = new Intl.DateTimeFormat(undefined, { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    zone = "UTC";
  }
  timeFormats = {};
}

function timeFormat(style) {
  timeFormats[style] ??= new Intl.DateTimeFormat(undefined, { ...STYLES[style], timeZone: zone });
  return timeFormats[style];
}

export const time = (seconds, style) => timeFormat(style).format(seconds * 1000);
export const period = (from, to, style) => timeFormat(style).formatRange(from * 1000, to * 1000);
