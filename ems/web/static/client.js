// The API and its token.

import { ask, byId, setText } from "./dom.js";

const DEADLINE_MS = 4000;
const TOAST_MS = 6000;
const GLANCE_CHARACTERS = 60;
const KEY = "ems-token";

let token = remembered();

// A link may carry the token in its fragment, which no server sees.
function takeTokenFromLink() {
  if (!location.hash.startsWith("#token=")) return;
  keep(decodeURIComponent(location.hash.slice("#token=".length)), "sessionStorage");
  history.replaceState(null, "", location.pathname);
}
takeTokenFromLink();
addEventListener("hashchange", takeTokenFromLink);

function remembered() {
  try {
    return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
  } catch {
    return null;
  }
}

function keep(given, storage) {
  token = given;
  try {
    window[storage].setItem(KEY, token);
  } catch {
    // With storage turned off, the token lasts as long as the page.
  }
}

// Throws an error that has a `status` if the gateway refused, and none if it did not answer.
export async function request(path, { method = "GET", body, deadlineMs = DEADLINE_MS } = {}) {
  const response = await fetch(path, {
    method,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(deadlineMs),
  });
  const data = await response.json();
  if (!response.ok) throw Object.assign(new Error(data.error), { status: response.status });
  return data;
}

export async function askForToken() {
  setText(byId("token-note"), token ? "That token was not accepted." : "It is web.token in the site file.");
  if (!(await ask(byId("token-dialog")))) return false;
  keep(byId("token").value.trim(), byId("remember").checked ? "localStorage" : "sessionStorage");
  byId("token").value = "";
  return true;
}

// Sends a command, asking for the token if need be, and says what came of it.
export async function command(method, path, body) {
  try {
    toast((await request(path, { method, body })).done, "");
    dispatchEvent(new Event("commanded"));
  } catch (error) {
    if (error.status === 401) {
      if (await askForToken()) await command(method, path, body);
    } else {
      toast(error.status ? error.message : "The gateway did not answer. The command may or may not have arrived.", "critical");
    }
  }
}

let toastTimer;

function toast(text, className) {
  Object.assign(byId("toast"), { textContent: text, className });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText(byId("toast"), ""), TOAST_MS * (className || text.length > GLANCE_CHARACTERS ? 3 : 1));
}
