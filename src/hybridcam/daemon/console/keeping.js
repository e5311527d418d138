// The panels that keep what matters: trim, export, rename, notes and delete.

import { ask } from "./api.js";
import { finished, JobList } from "./jobs.js";
import * as marking from "./marking.js";
import { $, CAMERAS, inWords, make, onSubmit, say, sessionLink, sessionPath, setOptions } from "./page.js";
import { offerUndo } from "./trash.js";

const keep = $("#keep"), details = $("#details"), jobs = new JobList($("#keep-jobs"));
let name = null;

export function open(opened, { notes }) {
  name = opened;
  keep.elements.trimmed.value = `${name} trimmed`;
  details.elements.session.value = name;
  details.elements.notes.value = notes;
  $("#kept").replaceChildren();
  for (const form of [keep, details]) say($("p.problem", form), "");
  $("#download").href = `/api/${sessionPath(name)}/download`;
}

export function showSources({ streams }, results) {
  setOptions(keep.elements.source, [
    ...Object.keys(streams).filter((stream) => streams[stream].frames).map((stream) => [stream, CAMERAS[stream]]),
    ...results.map(({ number }) => [number, `Result ${number}`]),
  ]);
}

export function onStatus(status) {
  for (const form of [keep, details]) $("fieldset", form).disabled = !status;
  if (status) jobs.show(status.jobs.filter((job) => job.session === name && ["trim", "export"].includes(job.kind)));
}

onSubmit(keep, async ({ trimmed, source, format }, button) => {
  const marked = { session: name, ...marking.range() }, trimming = button.id === "trim";
  const frames = Object.hasOwn(CAMERAS, source.value) ? { stream: source.value } : { result: Number(source.value) };
  const job = await finished(await (trimming
    ? ask("trims", "POST", { ...marked, name: trimmed.value })
    : ask("exports", "POST", { ...marked, ...frames, format: format.value })));
  if (!job) return;
  const link = trimming
    ? make("a", { href: sessionLink(job.output) }, `Open ${job.output}`)
    : make("a", { href: `/api/jobs/${job.id}/download`, download: "" }, job.output);
  $("#kept").prepend(make("li", {}, link, ...job.warnings.map((warning) => make("small", { className: "warning" }, inWords(warning)))));
  if (!trimming) link.click();
});

onSubmit(details, async ({ session, notes }, button) => {
  if (button.id === "delete") {
    offerUndo(await ask(sessionPath(name), "DELETE"));
    return dispatchEvent(new CustomEvent("session-changed", { detail: "" }));
  }
  const entry = await ask(sessionPath(name), "PATCH", { name: session.value, notes: notes.value });
  say($("#save"), "Saved");
  dispatchEvent(new CustomEvent("session-changed", { detail: entry.name }));
});
details.addEventListener("input", () => say($("#save"), "Save"));
