// The manual override.

import { command } from "./client.js";
import { byId, chosen, setText, showSegments } from "./dom.js";
import { duration, power, time } from "./format.js";

const LABELS = { charge: "Charge", discharge: "Discharge", hold: "Hold", generator: "Generator", full_charge: "Full charge" };
const ACTIONS = {
  charge: "Charging", discharge: "Discharging", hold: "Holding the charge", generator: "Running the generator", full_charge: "Charging fully",
};

let wasFull = false;

function fitForm() {
  const mode = chosen(byId("modes"));
  byId("power").disabled = mode === "hold";
  // A full charge takes hours and ends by itself, and no other mode should inherit its whole day.
  const full = mode === "full_charge";
  if (full !== wasFull) byId("minutes").value = full ? "1440" : "60";
  wasFull = full;
}

export function showOverride(site, { override, time_s: now }) {
  byId("override").hidden = !site.override_modes.length;
  showSegments(byId("modes"), site.override_modes.map((mode) => [mode, LABELS[mode]]), fitForm);
  setText(byId("override-note"), site.takes_commands
    ? "It keeps to the same limits as automatic control, and ends by itself."
    : "Commands are off. Set web.token in the site file to allow them.");
  byId("override-active").hidden = !override;
  if (override) {
    const at = override.power_kw == null ? "" : ` at ${power(override.power_kw)} kW`;
    const until = `for ${override.mode === "full_charge" ? "at most" : "another"} ${duration(override.until_s - now)}, until ${time(override.until_s, "clock")}.`;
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
