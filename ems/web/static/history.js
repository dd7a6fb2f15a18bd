// Power, charge, price and money over a range of the past.

import { Chart } from "./chart.js";
import { request } from "./client.js";
import { byId, chosen, setText, showFigures, showSegments } from "./dom.js";
import { energy, money, number, percent, period, power, price } from "./format.js";

const RANGES = [["hour", "Hour"], ["day", "Day"], ["week", "Week"], ["month", "Month"], ["year", "Year"]];
const FEWEST_STEPS = 12;
const SOONEST_MS = 3000;
const LATEST_MS = 30_000;

const charts = {
  power: new Chart(byId("power-chart"), { title: "Power", height: 230, group: "history" }),
  soc: new Chart(byId("soc-chart"), { title: "Charge level", height: 140, group: "history", range: [0, 100] }),
  price: new Chart(byId("price-chart"), { title: "Price", height: 140, group: "history" }),
};

let site;
let now;
let end = null; // null follows the present
let shown;
let asked = { ms: 0, at: 0, serial: 0 };

// A history that is younger than the range fills the chart, rather than huddle at its edge.
function sinceFirst({ start_s: start, step_s: step, first_s: first, series }) {
  const skipped = Math.max(0, Math.min(Math.floor(((first ?? start) - start) / step), series.soc.length - FEWEST_STEPS));
  const rest = Object.entries(series).map(([name, values]) => [name, values.slice(skipped)]);
  return { start: start + skipped * step, step, series: Object.fromEntries(rest) };
}

function showCharts({ start, step, series }, totals) {
  // A line needs neighbours to show at all, so a young history is drawn in steps.
  const smooth = series.load_kw.filter((kw) => kw != null).length > 100;
  const flow = (name, label, colour, stack) =>
    ({ label, colour, stack, smooth, values: series[`${name}_kw`], summary: energy(totals[`${name}_kwh`]).join(" ") });
  const flows = [
    site.pv_kw + site.wind_kw && flow("renewable", site.wind_kw ? (site.pv_kw ? "Renewable" : "Wind") : "Solar", "pv", 1),
    site.generator_kw && flow("generator", "Generator", "generator", 1),
    site.battery_kwh && flow("discharge", "Discharge", "battery", 1),
    site.has_grid && flow("import", "Import", "grid", 1),
    site.battery_kwh && flow("charge", "Charge", "charge", -1),
    site.has_grid && flow("export", "Export", "export", -1),
    flow("load", "Load", "load"),
  ];
  charts.power.show({ start, step, unit: "kW", format: power, series: flows.filter(Boolean) });
  byId("soc-chart").hidden = !site.battery_kwh;
  byId("price-chart").hidden = !site.has_grid;
  const level = { label: "Battery", colour: "battery", wash: true, smooth, values: series.soc.map((soc) => soc && 100 * soc) };
  charts.soc.show({ start, step, unit: "%", format: number, series: [level] });
  const buy = { label: "Buy", colour: "grid", wash: true, values: series.buy_per_kwh };
  const sell = { label: "Sell", colour: "muted", values: series.sell_per_kwh };
  charts.price.show({ start, step, unit: `${site.currency}/kWh`, format: price, series: [buy, sell] });
}

function showTotals({ totals, span }) {
  const cost = totals.grid_cost == null ? null : totals.grid_cost + totals.fuel_cost;
  const supplied = totals.renewable_kwh + totals.import_kwh + totals.generator_kwh;
  const without = totals.saving == null || cost == null ? "" : `${money(cost + totals.saving)} without it`;
  const fuel = totals.fuel_cost ? `${money(totals.fuel_cost)} of it on fuel` : "bought less sold";
  const mean = totals.recorded_share && `${power((totals.load_kwh * 3600) / (span * totals.recorded_share))} kW on average`;
  showFigures(byId("totals"), [
    [site.has_grid ? "Energy cost" : "Fuel cost", money(cost), site.currency, site.has_grid && fuel],
    site.has_grid && site.battery_kwh && ["Saved by the battery", money(totals.saving), site.currency, without],
    ["Energy used", ...energy(totals.load_kwh), totals.unserved_kwh > 0.05 ? `${energy(totals.unserved_kwh).join(" ")} not served` : mean],
    site.pv_kw + site.wind_kw && ["Renewable share", percent(supplied ? totals.renewable_kwh / supplied : null), "%",
      totals.spilled_kwh > 0.05 ? `${energy(totals.spilled_kwh).join(" ")} spilled` : "of all energy supplied"],
  ]);
  const { recorded_share: recorded, priced_share: priced } = totals;
  setText(byId("history-note"), !recorded ? "Nothing was recorded in this period." : [
    recorded < 0.95 && `Recorded for ${recorded < 0.01 ? "under 1" : percent(recorded)} % of this period.`,
    priced < 0.99 * recorded && "Costs leave out the time without a known price.",
  ].filter(Boolean).join(" "));
}

async function load() {
  const serial = asked.serial + 1;
  asked = { ms: Date.now(), at: now, serial };
  const range = chosen(byId("ranges"));
  let answer;
  try {
    answer = await request(`api/history?range=${range}${end == null ? "" : `&end_s=${end}`}`, { deadlineMs: LATEST_MS });
  } catch (error) {
    setText(byId("history-note"), error.status ? error.message : "The history could not be loaded.");
    asked.at = -Infinity;
    return;
  }
  if (serial !== asked.serial) return;
  shown = { ...answer, span: answer.step_s * answer.series.soc.length };
  showTotals(shown);
  showCharts(sinceFirst(shown), shown.totals);
  const last = Math.min(now, shown.start_s + shown.span);
  setText(byId("period"), period(shown.start_s, last, { hour: "moment", day: "moment", year: "date" }[range] ?? "day"));
  byId("earlier").disabled = shown.first_s == null || shown.start_s <= shown.first_s;
  byId("later").disabled = end == null;
  byId("history").dataset.range = range;
}

function turn(direction) {
  if (!shown) return;
  const next = (end ?? now) + direction * shown.span;
  end = next + shown.span / 2 >= now ? null : next;
  load();
}

export function showHistory(described, status) {
  [site, now] = [described, status.time_s];
  const waitedMs = Date.now() - asked.ms;
  // A demo's clock runs fast, so the site's time counts as well as ours.
  const moved = Math.abs(now - asked.at) >= (shown?.step_s ?? 0);
  if (waitedMs > LATEST_MS || (moved && waitedMs > SOONEST_MS)) load();
}

showSegments(byId("ranges"), RANGES, () => {
  end = null;
  load();
});
byId("ranges").querySelector("[value=day]").checked = true;
byId("earlier").onclick = () => turn(-1);
byId("later").onclick = () => turn(1);
