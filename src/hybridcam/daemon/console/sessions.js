// The Sessions page: the list, one session's facts, its jobs and its results.

import { ask } from "./api.js";
import { $, count, make, onSubmit, say, sessionLink, size } from "./page.js";
import { compareWith, openSession } from "./player.js";

const MOST_LISTED = 200;
const CAMERAS = { hr: "Slow camera", lr: "Fast camera" };

let entries = [];
let chosen = ""; // the session's name
let opened = null; // the name of the one whose frames the player has
let newestResult = null;
let jobRows = new Map();
let refreshing;

const pathOf = (name) => `sessions/${encodeURIComponent(name)}`;
const frameRange = ({ first_frame: first, last_frame: last }) => (first === last ? `Frame ${first}` : `Frames ${first}–${last}`);

export function onShow(name) {
  chosen = name || chosen;
  refresh();
}

export function onNotice() {
  clearTimeout(refreshing); // notices come in a burst after connecting
  refreshing = setTimeout(() => $("#sessions").hidden || refresh(), 50);
}

export function onStatus(status) {
  $("#deblur fieldset").disabled = !status;
  if (status) showJobs(status.jobs.filter((job) => job.session === chosen));
}

async function refresh() {
  let name;
  try {
    entries = await ask("sessions");
    name = chosen ||= entries[0]?.name ?? "";
    showList();
    if (!name) throw new Error("There are no sessions yet. Record one on the Live page.");
    const [detail, jobs] = await Promise.all([ask(pathOf(name)), ask("jobs")]);
    if (name === chosen) showSession(detail, jobs.findLast((job) => job.session === name));
  } catch (error) {
    if (name !== undefined && name !== chosen) return;
    opened = null;
    say($("#no-session"), error.message);
  }
  $("#session").hidden = opened === null;
  $("#no-session").hidden = opened !== null;
}

function showList() {
  const words = $("#find").value.toLowerCase(), focused = document.activeElement.closest("#session-list a")?.hash;
  const found = entries.filter(({ name, notes }) => `${name}\n${notes}`.toLowerCase().includes(words));
  const links = found.slice(0, MOST_LISTED).map(({ name, started_utc, bytes }) => {
    const when = started_utc ? new Date(started_utc).toLocaleString([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" }) : "Unreadable";
    const link = make("a", { href: sessionLink(name), title: name }, make("span", {}, name), make("small", {}, `${when} · ${size(bytes)}`));
    link.ariaCurrent = name === chosen ? "true" : null;
    return link;
  });
  $("#session-list").replaceChildren(...links.map((link) => make("li", {}, link)));
  links.find((link) => link.hash === focused)?.focus();
  const more = found.length > MOST_LISTED ? `The newest ${MOST_LISTED} of ${found.length}` : "";
  say($("#list-note"), entries.length && !found.length ? "No session matches." : more);
}

function showSession({ name, summary, results }, lastJob) {
  const frames = summary.streams.hr?.frames ?? 0;
  if (opened !== name) {
    [opened, newestResult] = [name, null];
    openSession(pathOf(name), frames);
    const { first, last } = $("#deblur").elements;
    first.value = 0;
    first.max = last.max = last.value = frames - 1;
  }
  say($("#session-name"), name);
  say($("#session-facts"), `${summary.seconds.toFixed(2)} s · ${summary.rig ?? "imported"}`);
  say($("#session-notes"), summary.notes);
  $("#session-streams").replaceChildren(...Object.entries(summary.streams).map(describeStream));
  const remarks = new Set([...summary.problems, ...summary.warnings, ...(lastJob?.warnings ?? [])]);
  $("#session-problems").replaceChildren(...[...remarks].map((remark) =>
    make("li", { className: summary.problems.includes(remark) ? "problem" : "warning" }, remark)));
  say($("#deblur p.problem"), lastJob?.state === "failed" ? lastJob.message : "");
  $("#download").href = `/api/${pathOf(name)}/download`;
  const newest = results.at(-1)?.number ?? 0;
  if (newest !== newestResult) showResults(name, results);
  newestResult = newest;
}

function describeStream([name, stream]) {
  const exposures = stream.exposures_ms.map((ms) => Number(ms.toFixed(2))).join(", ");
  return make("li", {},
    make("span", {}, CAMERAS[name]),
    make("span", { className: stream.lost ? "warning" : "" }, `${count(stream.frames, "frame")}, ${stream.lost} lost`),
    make("small", {}, stream.frames ? `${exposures} ms · sync error ${stream.sync_error_us.toFixed(0)} µs` : ""));
}

function showResults(name, results) {
  const buttons = results.map((result) => make("button", {
    type: "button",
    onclick: ({ target }) => {
      for (const button of buttons) button.ariaPressed = String(button === target);
      compareWith(result);
    },
  }, `${result.number}: ${frameRange(result)}`));
  $("#results").replaceChildren(...results.map(({ number }, at) => make("li", {}, buttons[at],
    make("a", { href: `/api/${pathOf(name)}/results/${number}/download`, download: "", ariaLabel: `Download result ${number}` }, "Download"))).reverse());
  buttons.at(-1)?.click();
}

// Rows are kept from one status to the next, so that a Cancel button keeps the focus.
function showJobs(jobs) {
  if (String([...jobRows.keys()]) !== String(jobs.map((job) => job.id))) {
    jobRows = new Map(jobs.map((job) => [job.id, jobRows.get(job.id) ?? newJobRow(job)]));
    $("#jobs").replaceChildren(...jobRows.values());
  }
  for (const job of jobs) {
    $("progress", jobRows.get(job.id)).value = job.fraction;
    say($("small", jobRows.get(job.id)), job.message || job.state);
  }
}

function newJobRow(job) {
  const cancel = () => ask(`jobs/${job.id}`, "DELETE").catch((error) => say($("#deblur p.problem"), error.message));
  return make("li", {}, make("span", {}, frameRange(job)), make("button", { type: "button", onclick: cancel }, "Cancel"),
    make("progress", { ariaLabel: "Progress" }), make("small"));
}

$("#find").addEventListener("input", showList);
onSubmit($("#deblur"), ({ first, last, quality }) =>
  ask("jobs", "POST", { session: opened, first_frame: first.valueAsNumber, last_frame: last.valueAsNumber, quality: quality.value }));
