// The Live page: the cameras, the record button and the log.

import { ask } from "./api.js";
import { CameraPanel } from "./camera.js";
import { drawOverlay } from "./overlay.js";
import { $, count, duration, make, onKey, onSubmit, say, sessionLink, size } from "./page.js";

const MOST_LOGGED = 100;
const LITTLE_DISK_S = 120;

let panels = {};
let recording = null;

export function onStatus(status) {
  if (status && String(Object.keys(panels)) !== String(Object.keys(status.cameras))) {
    panels = Object.fromEntries(Object.keys(status.cameras).map((name) => [name, new CameraPanel(name, showOverlay)]));
    $("#cameras").replaceChildren(...Object.values(panels).map((panel) => panel.element));
    $("#view").hidden = !panels.lr;
  }
  for (const panel of Object.values(panels)) panel.show(status);
  $("#record").disabled = !["ready", "recording"].includes(status?.state);
  $("#recording-options").disabled = status?.state === "recording";
  if (!status) return;
  showRecording(status.recording);
  const left = status.disk_seconds_left;
  say($("#disk-time"), left === null ? "–" : duration(left));
  $("#disk-time").classList.toggle("warning", left !== null && left < LITTLE_DISK_S);
  say($("#disk-free"), size(status.disk_free_bytes));
  say($("#buffer"), `${Number(status.buffer_seconds.toFixed(1))} s`);
  $("#recorder").elements.before.max = status.buffer_seconds;
}

export function onConnect() {
  $("#log").replaceChildren(); // the daemon sends its recent notices again
}

export function onNotice({ utc, kind, message, session }) {
  const linked = kind === "recording_ended" || kind === "job_ended";
  const text = linked ? make("a", { href: sessionLink(session) }, message) : make("span", {}, message);
  const time = make("time", {}, new Date(utc).toLocaleTimeString([], { hourCycle: "h23" }));
  $("#log").prepend(make("li", { className: kind === "fault" ? "problem" : "" }, time, text));
  $("#log").children[MOST_LOGGED]?.remove();
}

function showRecording(latest) {
  recording = latest;
  say($("#record"), recording ? "Stop" : "Record");
  $("#record").classList.toggle("stop", Boolean(recording));
  const lost = Object.values(recording?.lost ?? {}).reduce((sum, frames) => sum + frames, 0);
  const planned = recording?.planned_seconds ? ` of ${recording.planned_seconds.toFixed(1)}` : "";
  const progress = recording && `${recording.seconds.toFixed(1)}${planned} s · ${count(recording.frames.hr, "frame")} · ${lost} lost`;
  say($("#progress"), progress ?? "Or press R");
  $("#progress").classList.toggle("warning", lost > 0);
}

function showOverlay() {
  if ($("#overlay").hidden || !panels.lr) return;
  drawOverlay($("#overlay canvas"), panels.hr.parts.picture, panels.lr.parts.picture, $("#mirror-x").checked, $("#mirror-y").checked);
}

$("#view").addEventListener("change", ({ target }) => {
  $("#overlay").hidden = target.value !== "overlay";
  $("#cameras").classList.toggle("overlaid", target.value === "overlay");
  showOverlay();
});

onSubmit($("#recorder"), async ({ session, seconds, before, notes }) => {
  if (recording) {
    await ask("recording", "DELETE");
    return;
  }
  showRecording(await ask("recording", "POST", {
    name: session.value,
    seconds: seconds.value ? seconds.valueAsNumber : null,
    before_seconds: before.valueAsNumber || 0,
    notes: notes.value,
  }));
  session.value = ""; // a name can be used only once
});

onKey($("#live"), "r", ({ repeat }) => repeat || $("#record").click());
