// The manual override.

import { command } from "./client.js";
import { byId, chosen, setText, showSegments } from "./dom.js";
import { duration, power, time } from "./format.js";

const LABELS = { charge: "Charge", discharge: "Discharge", hold: "Hold", generator: "Generator" };
const ACTIONS = { charge: "Charging", discharge: "Discharging", hold: "Holding the charge", generator: "Running the generator" };

function fitPower() {
  byId("power").disabled = chosen(byId("modes")) === "hold";
}

export function showOverride(site, { override, time_s: now }) {
  byId("override").hidden = !site.override_modes.length;
  showSegments(byId("modes"), site.override_modes.map((mode) => [mode, LABELS[mode]]), fitPower);
  setText(byId("override-note"), site.takes_commands
    ? "It keeps to the same limits as automatic control, and ends by itself."
    : "Commands are off. Set web.token in the site file to allow them.");
  byId("override-active").hidden = !override;
  if (override) {
    const at = override.power_kw == null ? "" : ` at ${power(override.power_kw)} kW`;
    const until = `for another ${duration(override.until_s - now)}, until ${time(override.until_s, "clock")}.`;
    setText(byId("override-text"), `${ACTIONS[override.mode]}${at} ${until}`);
  }
}

byId("override-form").onsubmit = (event) => {
  event.preventDefault();
  const { disabled, value } = byId("power");
  const wish = { mode: chosen(byId("modes")), minutes: Number(byId("minutes").value) };
  command("POST", "api/override", { ...wish, power_kw: disabled || !value ? null : Number(value) });
};

byId("resume").onclick = () => command("DELETE", "api/override");
