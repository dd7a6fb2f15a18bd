// The power-flow picture: each part of the plant on a spoke of the bus.

import { byId, element, redraw, setText, svg } from "./dom.js";
import { percent, power } from "./format.js";
import { icon } from "./icons.js";

const LABELS = { pv: "Solar", wind: "Wind", grid: "Grid", load: "Load", battery: "Battery", generator: "Generator" };

// Less than this is a meter's noise.
const idleKw = (status) => Math.max(0.02, 0.01 * status.load_kw);

// Each part's kind and centre, in percent of the picture.
function layout(site) {
  const row = (y, present) => {
    const kinds = Object.keys(present).filter((kind) => present[kind]);
    return kinds.map((kind, index) => [kind, kinds.length === 1 ? 50 : 31 + 38 * index, y]);
  };
  const lower = { battery: site.battery_kwh, generator: site.has_grid && site.generator_kw };
  const left = site.has_grid ? "grid" : site.generator_kw && "generator";
  return [...row(19, { pv: site.pv_kw, wind: site.wind_kw }), ...(left ? [[left, 11, 50]] : []), ["load", 89, 50], ...row(81, lower)];
}

function build(parts) {
  const spoke = ([kind, x, y]) => {
    const ends = { x1: `${x}%`, y1: `${y}%`, x2: "50%", y2: "50%" };
    return svg("g", { class: `spoke ${kind}` }, svg("line", ends), svg("line", { class: "current", ...ends }));
  };
  const node = ([kind, x, y]) => {
    const made = element("div", { class: `node ${kind} ${y < 50 ? "upper" : ""}`, role: "group", "aria-label": LABELS[kind] },
      icon(kind), element("b"), element("small", {}, "kW"),
      element("p", {}, element("strong", {}, LABELS[kind]), " ", element("span")));
    Object.assign(made.style, { left: `${x}%`, top: `${y}%` });
    return made;
  };
  const arrow = ([kind, x, y]) => {
    const made = element("div", { class: `arrow ${kind}` });
    Object.assign(made.style, { left: `${50 + 0.38 * (x - 50)}%`, top: `${50 + 0.38 * (y - 50)}%` });
    return made;
  };
  const bus = svg("circle", { class: "bus", cx: "50%", cy: "50%", r: 9 });
  return [svg("svg", { class: "spokes", "aria-hidden": true }, ...parts.map(spoke), bus), ...parts.map(arrow), ...parts.map(node)];
}

function renewable(site, status, kind) {
  const units = status.devices.filter((device) => device.kind === kind);
  const curtailed = units.some((unit) => unit.available_kw > unit.power_kw + idleKw(status));
  if (!(site.pv_kw && site.wind_kw)) return [status.renewable_kw, curtailed ? "curtailed" : ""];
  const known = units.length && units.every((unit) => unit.power_kw != null);
  return [known ? units.reduce((sum, unit) => sum + unit.power_kw, 0) : null, curtailed ? "curtailed" : ""];
}

// For each kind, the power toward the bus and a word on it.
function readings(site, status) {
  const by = (kw, giving, taking) => (Math.abs(kw) > idleKw(status) ? (kw > 0 ? giving : taking) : "");
  return {
    pv: renewable(site, status, "pv"),
    wind: renewable(site, status, "wind"),
    grid: [status.grid_kw, status.on_grid === false ? "outage" : by(status.grid_kw, "buying", "selling")],
    load: [status.load_kw == null ? null : -status.load_kw, status.unserved_kw > 0 ? `${power(status.unserved_kw)} kW shed` : ""],
    battery: [status.battery_kw, `${percent(status.soc)} % ${by(status.battery_kw, "discharging", "charging")}`],
    generator: [status.generator_kw, by(status.generator_kw, "running", "")],
  };
}

export function showFlow(site, status) {
  const picture = byId("flow");
  const parts = layout(site);
  redraw(picture, parts, build);
  const now = readings(site, status);
  const largest = Math.max(1, ...parts.map(([kind]) => Math.abs(now[kind][0])));
  for (const [kind, x, y] of parts) {
    const [kw, note] = now[kind];
    const [node, spoke, arrow] = ["node", "spoke", "arrow"].map((part) => picture.querySelector(`.${part}.${kind}`));
    setText(node.querySelector("b"), power(kw == null ? null : Math.abs(kw)));
    setText(node.querySelector("span"), note || (kw == null ? "no reading" : ""));
    for (const each of [node, spoke, arrow]) each.classList.toggle("idle", !(Math.abs(kw) > idleKw(status)));
    spoke.classList.toggle("outward", kw < 0);
    const inward = Math.atan2((50 - y) * picture.clientHeight, (50 - x) * picture.clientWidth);
    arrow.style.rotate = `${inward + (kw < 0 ? Math.PI : 0)}rad`;
    spoke.style.setProperty("--width", `${2.5 + 3.5 * Math.sqrt(Math.abs(kw) / largest)}px`);
  }
  picture.style.setProperty("--soc", status.soc ?? 0);
}
