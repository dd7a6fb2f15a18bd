// Polls the gateway, hands each status to the parts of the page, and says so when they are out of date.

import { askForToken, request } from "./client.js";
import { showDecision } from "./decision.js";
import { showDevices } from "./devices.js";
import { byId, setText } from "./dom.js";
import { showAlarms, showEvents } from "./events.js";
import { showFlow } from "./flow.js";
import { duration, setZone, time, zone } from "./format.js";
import { showHistory } from "./history.js";
import { showOverride } from "./override.js";
import { showPlan } from "./plan.js";

const POLL_MS = 1000;
const FRESH_MS = 6000;
const PARTS = [showFlow, showDecision, showOverride, showAlarms, showDevices, showEvents, showHistory, showPlan];

let site;
let status;
let receivedMs = Date.now();
let lost = false;

async function refresh() {
  const latest = await request("api/status");
  // The gateway may have loaded another site file since.
  if (latest.loaded_s !== status?.loaded_s) showSite(await request("api/site"));
  [status, receivedMs] = [latest, Date.now()];
}

function showSite(described) {
  site = described;
  setZone(site.timezone);
  document.title = site.name;
  setText(byId("site-name"), site.name);
  setText(byId("about"), `electrical-hub ${site.version} · times are in ${zone}`);
}

function showFreshness() {
  const silentMs = Date.now() - receivedMs;
  const away = lost || silentMs > FRESH_MS;
  const stale = away || Boolean(status?.stale);
  document.body.classList.toggle("stale", stale);
  byId("stale").hidden = !stale || !byId("locked").hidden;
  byId("link").className = `pill ${stale ? "critical" : "good"}`;
  setText(byId("link"), away ? "No connection" : stale ? "Stalled" : "Live");
  setText(byId("stale-cause"), away ? "The connection to the gateway is lost." : "The controller has stopped reporting.");
  setText(byId("stale-age"), status ? `These values are ${duration(status.age_s + silentMs / 1000)} old.` : "");
  for (const button of document.querySelectorAll("[data-command]")) button.disabled = away || !site?.takes_commands;
}

async function poll() {
  try {
    await refresh();
    lost = false;
    byId("locked").hidden = true;
  } catch (error) {
    lost = true;
    if (error.status === 401 && byId("locked").hidden) signIn();
  }
  if (!lost) {
    document.querySelector("main").hidden = false;
    setText(byId("clock"), time(status.time_s, "now"));
    for (const show of PARTS) show(site, status);
  }
  showFreshness();
}

async function signIn() {
  byId("locked").hidden = false;
  if (await askForToken()) byId("locked").hidden = true;
}

async function keepPolling() {
  try {
    if (!document.hidden) await poll();
  } finally {
    setTimeout(keepPolling, POLL_MS);
  }
}

byId("sign-in").onclick = signIn;
// A tab that comes back from the background must not pass off what it last saw as live.
document.addEventListener("visibilitychange", showFreshness);
keepPolling();
