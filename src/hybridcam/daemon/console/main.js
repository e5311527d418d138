// The frame of the console: which page shows, and the state of the rig and of the connection.

import { follow } from "./api.js";
import * as live from "./live.js";
import { $, say } from "./page.js";
import * as plan from "./plan.js";
import * as sessions from "./sessions.js";

const PAGES = { live, plan, sessions };
const STATES = { opening: "Opening cameras", ready: "Ready", recording: "Recording", disconnected: "Rig disconnected", offline: "No connection" };

function route() {
  const [wanted, argument = ""] = location.hash.slice(1).split("/");
  const shown = Object.hasOwn(PAGES, wanted) ? wanted : "live";
  for (const name of Object.keys(PAGES)) {
    $(`#${name}`).hidden = name !== shown;
    $(`header a[href="#${name}"]`).ariaCurrent = name === shown ? "page" : null;
  }
  PAGES[shown].onShow?.(decodeURIComponent(argument));
  if (!argument) scrollTo(0, 0);
}

function alarmOf(status) {
  if (!status) return "The connection to the daemon is lost, and what you see is out of date. A recording may still be running. Trying again…";
  return status.problem ? `${status.problem}. Trying to reconnect…` : "";
}

function onStatus(status) {
  const state = status?.state ?? "offline";
  document.body.classList.toggle("offline", !status);
  $("#state").dataset.state = state;
  say($("#state"), STATES[state]);
  say($("#alarm"), alarmOf(status));
  $("#alarm").hidden = !alarmOf(status);
  if (status) say($("#rig"), status.rig);
  say($("title"), `${STATES[state]} · ${$("#rig").textContent}`);
  for (const page of Object.values(PAGES)) page.onStatus(status);
}

addEventListener("hashchange", route);
route();
follow({
  onStatus,
  onConnect: () => Object.values(PAGES).forEach((page) => page.onConnect?.()),
  onNotice: (notice) => Object.values(PAGES).forEach((page) => page.onNotice?.(notice)),
});
