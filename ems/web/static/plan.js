// What a planning strategy intends, and why.

import { Chart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { number, price } from "./format.js";

const levels = new Chart(byId("plan-soc-chart"), { title: "Planned charge level", height: 140, group: "plan", range: [0, 100] });
const prices = new Chart(byId("plan-price-chart"), { title: "Price planned with", height: 140, group: "plan" });
let drawn;

export function showPlan(site, { plan, soc }) {
  byId("plan").hidden = !plan;
  const mark = JSON.stringify(plan);
  if (!plan || mark === drawn) return;
  drawn = mark;
  setText(byId("plan-reason"), plan.reason);
  const steps = { start: plan.start_s, step: plan.step_s };
  // The plan gives each step's end, and the chart takes its start.
  const values = [soc ?? plan.soc[0], ...plan.soc].map((level) => level && 100 * level);
  levels.figure.hidden = !plan.soc.length;
  levels.show({ ...steps, unit: "%", format: number, series: [{ label: "Battery", colour: "battery", wash: true, smooth: true, values }] });
  prices.figure.hidden = !site.has_grid || !plan.buy_per_kwh.length;
  const buy = { label: "Buy", colour: "grid", wash: true, values: [...plan.buy_per_kwh, plan.buy_per_kwh.at(-1)] };
  prices.show({ ...steps, unit: `${site.currency}/kWh`, format: price, series: [buy] });
}
