// Each device's health, and its lockout.

import { command } from "./client.js";
import { ask, byId, element, redraw, setText } from "./dom.js";
import { duration, percent, power } from "./format.js";
import { icon } from "./icons.js";

const LOCK_OUT = "The controller will send it nothing until you lift the lockout. This does not isolate the equipment.";
const LIFT = "The controller may start or switch it at once. Make sure that nobody is working on it.";

async function confirmLockout(name, locked) {
  setText(byId("confirm-title"), locked ? `Lock out ${name}?` : `Lift the lockout of ${name}?`);
  setText(byId("confirm-text"), locked ? LOCK_OUT : LIFT);
  setText(byId("confirm"), locked ? "Lock out" : "Lift the lockout");
  if (await ask(byId("confirm-dialog"))) command("POST", "api/lockout", { device: name, locked });
}

const row = ([name, kind, commandable]) =>
  element("li", { class: kind, "aria-label": name },
    icon(kind),
    element("p", { class: "grow" }, element("strong", {}, name), element("span", { class: "muted detail" })),
    element("b", { class: "reading" }),
    element("span", { class: "pill" }),
    commandable ? element("button", { "data-command": "" }) : element("span", { class: "no-button" }));

function health(device) {
  if (device.lockout) return ["warning", device.lockout === "panel" ? "At its panel" : "Locked out"];
  return device.online ? ["good", "Online"] : ["critical", "Offline"];
}

// A renewable's limit is news only while it binds.
function setting({ kind, setpoint_kw: kw, available_kw: available }) {
  if (kind === "pv" || kind === "wind") return kw != null && available != null && `limited to ${power(kw)}\u00a0kW`;
  return kw && `set to ${power(kw)}\u00a0kW`;
}

function detail(device) {
  return [
    device.detail,
    !device.online && device.age_s != null && `last heard ${duration(device.age_s)} ago`,
    device.soc != null && `${percent(device.soc)} %`,
    device.commandable && setting(device),
  ].filter(Boolean).join(" · ");
}

export function showDevices(_, { devices }) {
  const list = byId("devices");
  redraw(list, devices.map((device) => [device.name, device.kind, device.commandable]), (all) => all.map(row));
  devices.forEach((device, index) => {
    const part = (selector) => list.children[index].querySelector(selector);
    const [tone, word] = health(device);
    part(".pill").className = `pill ${tone}`;
    setText(part(".pill"), word);
    setText(part(".detail"), detail(device));
    setText(part(".reading"), `${power(device.power_kw)} kW`);
    if (device.commandable) {
      const locked = device.lockout === "operator";
      setText(part("button"), locked ? "Lift" : "Lock out");
      part("button").ariaLabel = `${locked ? "Lift the lockout of" : "Lock out"} ${device.name}`;
      part("button").onclick = () => confirmLockout(device.name, !locked);
    }
  });
}
