// The frame of the console: which page shows, and the state of the rig and of the connection.

import { follow } from "./api.js";
import * as live from "./live.js";
import { $, inWords, say, sessionLink } from "./page.js";
import * as plan from "./plan.js";
import * as sessions from "./sessions.js";
import * as setup from "./setup.js";

const PAGES = { live, sessions, plan, setup };
const STATES = { opening: "Opening cameras", ready: "Ready", armed: "Armed", recording: "Recording", disk_full: "Disk full", disconnected: "Rig disconnected", offline: "No connection" };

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
  if (status.state === "disk_full") return `Nothing can be recorded: ${status.problem}. Move sessions away, or delete some and erase them from the trash.`;
  return status.problem ? `${inWords(status.problem)}. Trying to reconnect…` : "";
}

// What went wrong with the last recording stays in view, on every page, until the next or until it is dismissed.
function showOutcome(outcome) {
  const banner = $("#outcome"), text = outcome?.problems.map(inWords).join("; ") ?? "", link = $("a", banner);
  banner.dataset.shown = String([outcome?.name, text]);
  banner.hidden = !text || banner.dataset.shown === banner.dataset.dismissed;
  say(link, outcome?.name ? `${outcome.name}:` : "");
  link.href = sessionLink(outcome?.name ?? "");
  say($("span", banner), text);
}

function onStatus(status) {
  const state = status?.state ?? "offline";
  document.body.classList.toggle("offline", !status);
  $("#state").dataset.state = state;
  say($("#state"), STATES[state]);
  say($("#alarm"), alarmOf(status));
  $("#alarm").hidden = !alarmOf(status);
  if (status) showOutcome(status.last_recording);
  if (status) say($("#rig"), status.rig);
  say($("title"), `${STATES[state]} · ${$("#rig").textContent}`);
  for (const page of Object.values(PAGES)) page.onStatus(status);
}

$("#outcome button").addEventListener("click", () => {
  const banner = Object.assign($("#outcome"), { hidden: true });
  banner.dataset.dismissed = banner.dataset.shown;
});
addEventListener("hashchange", route);
route();
follow({
  onStatus,
  onConnect: () => Object.values(PAGES).forEach((page) => page.onConnect?.()),
  onNotice: (notice) => Object.values(PAGES).forEach((page) => page.onNotice?.(notice)),
});
