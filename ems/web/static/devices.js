// Each device's health, and its lockout.

import { command } from "./client.js";
import { ask, byId, element, redraw, setText } from "./dom.js";
import { duration, percent, power } from "./format.js";
import { icon } from "./icons.js";

// Each has its title, its warning, its button and its request.
const LOCK_OUT = [(name) => `Lock out ${name}?`,
  "The controller will send it nothing until you lift the lockout. This does not isolate the equipment.",
  "Lock out", { locked: true }];
const LIFT = [(name) => `Lift the lockout of ${name}?`,
  "The controller may start or switch it at once. Make sure that nobody is working on it.",
  "Lift the lockout", { locked: false }];
const SWITCHED_OFF = [(name) => `Is ${name} switched off?`,
  "It will be locked out, and count as 0 kW while it is silent. If it does give or take power, the controller will misjudge the load.",
  "Count it as 0 kW", { locked: true, switched_off: true }];

async function confirmed(name, [title, warning, button, wish]) {
  setText(byId("confirm-title"), title(name));
  setText(byId("confirm-text"), warning);
  setText(byId("confirm"), button);
  if (await ask(byId("confirm-dialog"))) command("POST", "api/lockout", { device: name, ...wish });
}

const row = ([name, kind, lockable]) =>
  element("li", { class: kind, "aria-label": name },
    icon(kind),
    element("p", { class: "grow" }, element("strong", {}, name), element("span", { class: "muted detail" }),
      element("button", { class: "off", "data-command": "", "aria-label": `${name} is switched off`, onclick: () => confirmed(name, SWITCHED_OFF) }, "It is switched off")),
    element("b", { class: "reading" }),
    element("span", { class: "pill" }),
    lockable ? element("button", { class: "lock", "data-command": "" }) : element("span", { class: "no-button" }));

const isLockable = (device) => device.commandable || device.lockout === "operator";
const isMeter = ({ kind }) => kind === "grid" || kind === "load";

function health(device) {
  if (device.lockout) return ["warning", device.lockout === "panel" ? "At its panel" : "Locked out"];
  if (!device.online && device.detail === "asleep") return ["good", "Asleep"];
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
  redraw(list, devices.map((device) => [device.name, device.kind, isLockable(device)]), (all) => all.map(row));
  devices.forEach((device, index) => {
    const part = (selector) => list.children[index].querySelector(selector);
    const [tone, word] = health(device);
    part(".pill").className = `pill ${tone}`;
    setText(part(".pill"), word);
    setText(part(".detail"), detail(device));
    setText(part(".reading"), `${power(device.power_kw)} kW`);
    part(".off").hidden = device.online || isMeter(device) || ["switched off", "asleep"].includes(device.detail);
    if (isLockable(device)) {
      const locked = device.lockout === "operator";
      setText(part(".lock"), locked ? "Lift" : "Lock out");
      part(".lock").ariaLabel = `${locked ? "Lift the lockout of" : "Lock out"} ${device.name}`;
      part(".lock").onclick = () => confirmed(device.name, locked ? LIFT : LOCK_OUT);
    }
  });
}
