// The alarms in force, and the record of alarms and commands.

import { command, request } from "./client.js";
import { byId, element, redraw } from "./dom.js";
import { duration, time } from "./format.js";
import { icon } from "./icons.js";

const REFRESH_MS = 30_000;

export function showAlarms(_, { alarms }) {
  const gravestFirst = [...alarms].sort((a, b) => a.severity.localeCompare(b.severity));
  const list = byId("alarms");
  redraw(list, gravestFirst, (all) =>
    all.map(({ key, cause, severity, started_s: started, latched }) =>
      element("li", { class: `notice ${severity}` },
        icon("alarm"),
        element("p", { class: "grow" }, cause, " ", element("span", { class: "muted" }, `Since ${time(started, "moment")}.`)),
        latched && element("button", { "data-command": "", onclick: () => command("POST", "api/alarms/clear", { key }) }, "Clear"))));
}

function row({ time_s: started, ended_s: ended, kind, subject, text }) {
  const more = kind === "command" ? subject : ended == null ? "in force" : `ended after ${duration(ended - started)}`;
  return element("li", { class: kind },
    icon(kind === "command" ? "command" : "alarm"),
    element("p", { class: "grow" }, text, element("span", { class: "muted detail" }, `${time(started, "moment")} · ${more}`)));
}

let seen;
let dueMs = 0;

async function load() {
  dueMs = Date.now() + REFRESH_MS;
  try {
    const { events } = await request("api/events?count=50");
    redraw(byId("events"), events, (all) => (all.length ? all.map(row) : [element("li", { class: "muted" }, "Nothing has happened yet.")]));
  } catch {
    // What is shown stays true, and the page has its own notice of a lost connection.
    dueMs = Date.now() + REFRESH_MS / 10;
  }
}

export function showEvents(_, status) {
  const mark = JSON.stringify([status.alarms.map((alarm) => alarm.key), status.override]);
  if (mark !== seen || Date.now() > dueMs) load();
  seen = mark;
}

addEventListener("commanded", load);
