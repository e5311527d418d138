// The Live page's recorder: record at once, or arm and wait for the button, the board's input or motion.

import { ask } from "./api.js";
import { $, count, duration, inWords, onKey, onSubmit, parseRegion, say, size } from "./page.js";

const LITTLE_DISK_S = 120;
const LOUDEST = 1000; // the right end of the level's bar, which is logarithmic
const AWAITED = { button: "the button", pin: "the board's input", motion: "motion" };

const form = $("#recorder"), fields = form.elements;
let recording = null, watched = null;

export function onStatus(status) {
  const running = ["armed", "recording"].includes(status?.state) || Boolean(status?.recording);
  $("#record").disabled = !running && status?.state !== "ready";
  $("#trigger").disabled = status?.state !== "armed";
  $("#recording-options").disabled = running;
  $("#motion").disabled = !status;
  if (!status) return;
  if (status.recording?.waiting_for) {
    fields.start.value = status.recording.waiting_for; // a script or another console may have armed it
    fields.rearm.checked = status.recording.rearm;
  }
  showRecording(status.recording);
  showMotion(status.motion);
  const left = status.disk_seconds_left, filling = status.buffered_seconds < status.buffer_seconds - 0.05;
  say($("#disk-time"), left === null ? "–" : duration(left));
  $("#disk-time").classList.toggle("warning", left !== null && left < LITTLE_DISK_S);
  say($("#disk-free"), size(status.disk_free_bytes));
  say($("#buffer"), `${filling ? `${status.buffered_seconds.toFixed(1)} of ` : ""}${Number(status.buffer_seconds.toFixed(1))} s`);
  $("#buffer").classList.toggle("warning", filling);
  fields.before.max = status.buffer_seconds;
}

// The camera whose picture shows the region, with that region.
export const watchedRegion = (status) => (fields.start.value === "motion" && status?.motion) || null;

export function setRegion(region) {
  fields.region.value = region?.join(", ") ?? "";
  watch();
}

function showRecording(latest) {
  recording = latest;
  const waiting = recording?.waiting_for, arming = fields.start.value !== "";
  say($("#record"), waiting ? "Disarm" : recording ? "Stop" : arming ? "Arm" : "Record");
  $("#record").classList.toggle("stop", Boolean(recording));
  $("#trigger").hidden = !waiting;
  $("#rearm").hidden = !arming;
  $("#motion").hidden = fields.start.value !== "motion";
  const lost = Object.values(recording?.lost ?? {}).reduce((sum, frames) => sum + frames, 0);
  const planned = recording?.planned_seconds ? ` of ${recording.planned_seconds.toFixed(1)}` : "";
  const progress = waiting
    ? `Waiting for ${AWAITED[waiting]}${recording.rearm ? ` · ${recording.triggers} caught` : ""}`
    : recording && `${recording.seconds.toFixed(1)}${planned} s · ${count(recording.frames.hr, "frame")} · ${lost} lost`;
  say($("#progress"), [progress ?? "Or press R", ...(recording?.warnings ?? []).map(inWords)].join(" · "));
  $("#progress").classList.toggle("warning", lost > 0 || recording?.warnings.length > 0);
}

function showMotion(motion) {
  const place = (level) => `${100 * Math.min(Math.log(Math.max(level, 1)) / Math.log(LOUDEST), 1)}%`, bar = $("#level");
  bar.style.setProperty("--level", place(motion?.level ?? 0));
  bar.style.setProperty("--threshold", place(motion?.threshold ?? 0));
  bar.classList.toggle("over", motion?.level >= motion?.threshold);
  bar.ariaValueNow = motion?.level ?? 0;
  say($("#level-value"), motion?.level?.toFixed(1) ?? "–");
  const settings = motion && String([motion.threshold, motion.region]);
  if (settings && settings !== watched) { // otherwise what the operator is typing stays
    fields.threshold.value = motion.threshold;
    fields.region.value = motion.region?.join(", ") ?? "";
  }
  watched = settings;
}

const motionSettings = () => ({ region: parseRegion(fields.region.value), threshold: fields.threshold.value ? fields.threshold.valueAsNumber : null });

async function watch() {
  say($("p.problem", form), "");
  try {
    if (fields.start.value === "motion") await ask("motion", "PUT", motionSettings());
    else if (watched) await ask("motion", "DELETE");
  } catch (error) {
    say($("p.problem", form), inWords(error.message));
  }
}

fields.start.addEventListener("change", () => {
  showRecording(recording);
  watch();
});
$("#motion").addEventListener("change", watch);
$("#motion").addEventListener("keydown", (event) => { // Enter sets the value, and must not arm or disarm
  if (event.key !== "Enter" || !event.target.matches("input")) return;
  event.preventDefault();
  watch();
});

onSubmit(form, async ({ session, seconds, before, notes, start, rearm }, button) => {
  if (button?.id === "trigger") return showRecording(await ask("trigger", "POST"));
  if (recording) return ask("recording", "DELETE");
  const arming = start.value && { wait_for: start.value, rearm: rearm.checked, motion: start.value === "motion" ? motionSettings() : null };
  showRecording(await ask("recording", "POST", {
    name: session.value,
    seconds: seconds.value ? seconds.valueAsNumber : null,
    before_seconds: before.valueAsNumber || 0,
    notes: notes.value,
    ...arming,
  }));
  if (!arming) session.value = ""; // a name can be used only once
});

export function onNotice({ kind, session }) {
  if (kind === "recording_started" && session === fields.session.value.trim()) fields.session.value = "";
}

onKey($("#live"), "r", ({ repeat }) => repeat || $("#record").click());
onKey($("#live"), "t", ({ repeat }) => repeat || $("#trigger").click());
