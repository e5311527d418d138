// The Deblur panel: a job on what is marked, its time beforehand, and the session's results.

import { ask } from "./api.js";
import { finished, JobList } from "./jobs.js";
import * as marking from "./marking.js";
import { $, duration, frameRange, inWords, make, onSubmit, parseRegion, say, sessionPath } from "./page.js";
import * as player from "./player.js";

const ESTIMATE_DELAY_MS = 400;

const form = $("#deblur"), jobs = new JobList($("#jobs"));
let name = null, listed = null, estimating;

export function open(opened, { streams }) {
  [name, listed] = [opened, null];
  form.elements.upsample.disabled = !streams.lr?.frames;
  form.elements.upsample.checked = $("#preview").checked = false;
  say($("p.problem", form), "");
  setRegion("");
}

export function onStatus(status) {
  $("fieldset", form).disabled = !status;
  if (status) jobs.show(status.jobs.filter((job) => job.session === name && job.kind === "deblur"));
}

export function showResults(results) {
  if (JSON.stringify(results) === listed) return;
  listed = JSON.stringify(results);
  const choose = (chosen) => {
    buttons.forEach((button, at) => (button.ariaPressed = String(results[at] === chosen)));
    player.compareWith(chosen);
  };
  const buttons = results.map((result) => make("button", {
    type: "button",
    onclick: ({ target }) => choose(target.ariaPressed === "true" && !$("#preview").checked ? null : result),
  }, `${result.number}: ${frameRange(result)}`));
  $("#results").replaceChildren(...results.map((result, at) => describe(result, buttons[at])).reverse());
  choose(results.at(-1) ?? null);
}

function describe({ number, quality, region, upsample, warnings }, button) {
  const path = `/api/${sessionPath(name)}/results/${number}`;
  return make("li", {}, button,
    make("span", { className: "links" },
      make("a", { href: `${path}/report.html`, target: "_blank", ariaLabel: `Report of result ${number}` }, "Report"),
      make("a", { href: `${path}/download`, download: "", ariaLabel: `Download result ${number}` }, "Download")),
    make("small", {}, [quality, region && `${region[2]} × ${region[3]} region`, upsample && "upsampled"].filter(Boolean).join(" · ")),
    ...warnings.map((warning) => make("small", { className: "warning" }, inWords(warning))));
}

function request() {
  const { quality, region, upsample } = form.elements;
  return { session: name, ...marking.range(), quality: quality.value, region: parseRegion(region.value), upsample: upsample.checked };
}

function setRegion(text) {
  form.elements.region.value = text;
  onChange();
}

function onChange() {
  clearTimeout(estimating);
  say($("#estimate"), "Estimating the time…");
  try {
    player.showRegion(parseRegion(form.elements.region.value));
  } catch {
    player.showRegion(null); // the estimate says what is wrong
  }
  const mine = (estimating = setTimeout(async () => {
    const text = await (async () => ask("estimate", "POST", request()))().then(
      ({ seconds }) => `Takes about ${duration(Math.max(Math.round(seconds), 1))} on an idle machine.`,
      (error) => inWords(error.message));
    if (mine === estimating) say($("#estimate"), text);
  }, ESTIMATE_DELAY_MS));
}

form.addEventListener("change", ({ target }) => target.id === "preview" || onChange());
marking.events.addEventListener("change", onChange);
player.events.addEventListener("region", ({ detail }) => setRegion(detail.join(", ")));
$("#whole-frame").addEventListener("click", () => setRegion(""));

onSubmit(form, async () => {
  const job = await ask("jobs", "POST", request());
  finished(job).catch((error) => name === job.session && say($("p.problem", form), inWords(error.message))); // more can be queued meanwhile
});
