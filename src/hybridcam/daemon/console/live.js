// The Live page: the cameras, the recorder and the log.

import { CameraPanel } from "./camera.js";
import { drawOverlay } from "./overlay.js";
import { $, inWords, make, sessionLink } from "./page.js";
import * as recorder from "./recorder.js";

const MOST_LOGGED = 100;

let panels = {};

export function onStatus(status) {
  if (status && String(Object.keys(panels)) !== String(Object.keys(status.cameras))) {
    panels = Object.fromEntries(Object.keys(status.cameras).map((name) => [name, new CameraPanel(name, showOverlay, recorder.setRegion)]));
    $("#cameras").replaceChildren(...Object.values(panels).map((panel) => panel.element));
    $("#view").hidden = !panels.lr;
  }
  recorder.onStatus(status);
  for (const panel of Object.values(panels)) panel.show(status, recorder.watchedRegion(status));
}

export function onConnect() {
  $("#log").replaceChildren(); // the daemon sends its recent notices again
}

export function onNotice(notice) {
  const { utc, kind, message, session } = notice, linked = kind === "recording_ended" || kind === "job_ended";
  const text = linked ? make("a", { href: sessionLink(session) }, inWords(message)) : make("span", {}, inWords(message));
  const time = make("time", {}, new Date(utc).toLocaleTimeString([], { hourCycle: "h23" }));
  $("#log").prepend(make("li", { className: kind === "fault" ? "problem" : "" }, time, text));
  $("#log").children[MOST_LOGGED]?.remove();
  recorder.onNotice(notice);
}

function showOverlay() {
  if ($("#overlay").hidden || !panels.lr?.whole || !panels.hr.whole) return;
  drawOverlay($("#overlay canvas"), panels.hr.whole, panels.lr.whole, $("#mirror-x").checked, $("#mirror-y").checked);
}

$("#view").addEventListener("change", ({ target }) => {
  $("#overlay").hidden = target.value !== "overlay";
  $("#cameras").classList.toggle("overlaid", target.value === "overlay");
  showOverlay();
});
