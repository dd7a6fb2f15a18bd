// The present decision, in plain words.

import { byId, element, redraw, setText, showFigures } from "./dom.js";
import { energy, percent, price, words } from "./format.js";

// Told from the measured powers, since a limit may have reversed what the state wished for.
function headline(site, status) {
  const { battery_kw: battery, grid_kw: grid, generator_kw: generator, load_kw: load } = status;
  const least = Math.max(0.05, 0.03 * load);
  if (status.state === "starting") return "Starting";
  if (load == null) return "Waiting for readings";
  if (status.unserved_kw > least) return "Some load is not served";
  if (generator > least) return battery < -least ? "The generator is charging the battery" : "The generator is running";
  if (battery < -least) return grid > least ? "Charging from the grid" : "Storing the surplus";
  if (battery > least) return grid < -least ? "Selling stored energy" : grid > least ? "Battery and grid share the load" : "Running on the battery";
  if (grid > least) return "Buying from the grid";
  if (grid < -least) return "Selling the surplus";
  return status.renewable_kw > least ? "Running on renewables" : "At rest";
}

export function showDecision(site, status) {
  setText(byId("headline"), headline(site, status));
  setText(byId("reason"), status.reason);
  const tags = [
    site.has_grid && status.on_grid === false && ["critical", "Grid outage"],
    status.override ? ["warning", "Manual override"] : status.strategy && ["", `Strategy: ${status.strategy}`],
    ["", `State: ${words(status.state)}`],
    status.limit !== "none" && ["", `Limit: ${words(status.limit)}`],
  ];
  redraw(byId("tags"), tags.filter(Boolean), (all) => all.map(([tone, text]) => element("span", { class: `tag ${tone}` }, text)));
  const stored = status.soc == null ? "" : `${energy(status.soc * site.battery_kwh).join(" ")} stored`;
  showFigures(byId("facts"), [
    site.battery_kwh && ["Charge level", percent(status.soc), "%", stored],
    site.has_grid && ["Buy price", price(status.buy_per_kwh), "", `${site.currency}/kWh`],
    site.has_grid && ["Sell price", price(status.sell_per_kwh), "", `${site.currency}/kWh`],
  ]);
}
