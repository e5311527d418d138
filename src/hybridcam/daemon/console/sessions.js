// The Sessions page: the list, and the chosen session with its facts.

import { ask } from "./api.js";
import * as deblurring from "./deblurring.js";
import * as keeping from "./keeping.js";
import * as marking from "./marking.js";
import { $, CAMERAS, count, inWords, lateness, make, say, sessionLink, sessionPath, size } from "./page.js";
import * as player from "./player.js";
import { showTrash } from "./trash.js";

const MOST_LISTED = 200;

let entries = [];
let chosen = ""; // the session's name
let opened = null; // its name and start: the name alone may have passed to another recording
let refreshing, refreshes = 0;

const dateOf = (utc) => new Date(utc).toLocaleString([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

export function onShow(name) {
  chosen = name || chosen;
  refresh();
}

export function onNotice() {
  clearTimeout(refreshing); // notices come in a burst after connecting
  refreshing = setTimeout(() => $("#sessions").hidden || refresh(), 50);
}

export function onStatus(status) {
  deblurring.onStatus(status);
  keeping.onStatus(status);
}

async function refresh() {
  const mine = ++refreshes;
  try {
    const [listed] = await Promise.all([ask("sessions"), showTrash()]);
    if (mine !== refreshes) return;
    entries = listed;
    const name = (chosen ||= entries.find((entry) => !entry.recording)?.name ?? "");
    showList();
    if (!name) throw new Error("There are no sessions yet. Record one on the Live page.");
    const detail = await ask(sessionPath(name));
    if (mine === refreshes) await showSession(detail, String([name, entries.find((entry) => entry.name === name)?.started_utc]));
  } catch (error) {
    if (mine !== refreshes) return;
    opened = null;
    player.close();
    say($("#no-session"), inWords(error.message));
    [$("#session").hidden, $("#no-session").hidden] = [true, false];
  }
}

function showList() {
  const words = $("#find").value.toLowerCase(), focused = document.activeElement.closest("#session-list a")?.hash;
  const found = entries.filter(({ name, notes }) => `${name}\n${notes}`.toLowerCase().includes(words));
  const links = found.slice(0, MOST_LISTED).map(({ name, started_utc, bytes, recording, problems }) => {
    const link = make("a", { href: sessionLink(name), title: [name, ...problems.map(inWords)].join("\n") }, make("span", {}, name),
      make("small", {}, `${started_utc ? dateOf(started_utc) : "Unreadable"} · ${recording ? "recording" : size(bytes)}`),
      make("small", { className: "problem" }, problems.length ? `⚠ ${inWords(problems[0])}` : ""));
    link.ariaCurrent = name === chosen ? "true" : null;
    return link;
  });
  $("#session-list").replaceChildren(...links.map((link) => make("li", {}, link)));
  links.find((link) => link.hash === focused)?.focus();
  const more = found.length > MOST_LISTED ? `The newest ${MOST_LISTED} of ${found.length}` : "";
  say($("#list-note"), entries.length && !found.length ? "No session matches." : more);
}

async function showSession({ name, summary, results }, identity) {
  const frames = summary.streams.hr?.frames ?? 0;
  [$("#session").hidden, $("#no-session").hidden] = [false, true];
  for (const part of ["#player", "#deblur", "#keep"]) $(part).hidden = !frames;
  say($("#session-name"), name);
  say($("#session-facts"), `${dateOf(summary.started_utc)} · ${summary.seconds.toFixed(2)} s · ${summary.rig ?? "imported"}`);
  $("#session-streams").replaceChildren(...Object.entries(summary.streams).map(describeStream));
  $("#session-problems").replaceChildren(...[...new Set([...summary.problems, ...summary.warnings])].map((remark) =>
    make("li", { className: summary.problems.includes(remark) ? "problem" : "warning" }, inWords(remark))));
  if (opened?.identity !== identity) {
    keeping.open(name, summary);
    opened = { identity, ready: frames ? openFrames(name, summary) : player.close() };
  }
  await opened.ready;
  if (opened?.identity !== identity || !frames) return;
  deblurring.showResults(results);
  keeping.showSources(summary, results);
}

async function openFrames(name, summary) {
  const opening = player.open(name, summary);
  deblurring.open(name, summary);
  $("#results").replaceChildren();
  await opening;
  if (name === chosen) marking.reset(summary.streams.hr.frames);
}

function describeStream([name, stream]) {
  const exposures = stream.exposures_ms.map((ms) => Number(ms.toFixed(2))).join(", ");
  const facts = [stream.rate_fps && `${stream.rate_fps.toFixed(1)} fps`, `${exposures} ms`, stream.late_ms !== null && `up to ${lateness(1e3 * stream.late_ms)} late`];
  return make("li", {},
    make("span", {}, CAMERAS[name]),
    make("span", { className: stream.lost ? "warning" : "" }, `${count(stream.frames, "frame")}, ${stream.lost} lost`),
    make("small", {}, stream.frames ? facts.filter(Boolean).join(" · ") : ""));
}

$("#find").addEventListener("input", showList);
addEventListener("session-changed", ({ detail: name }) => {
  chosen = name;
  history.replaceState(null, "", name ? sessionLink(name) : "#sessions");
  refresh();
});
