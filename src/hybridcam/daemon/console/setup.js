// The Set up page: calibrate the two cameras, choose the calibration, and save the settings as a rig file.

import { ask, fetchFrom } from "./api.js";
import { finished, JobList } from "./jobs.js";
import { $, inWords, make, onSubmit, say, setOptions } from "./page.js";

const calibrate = $("#calibrate"), use = $("#use-calibration"), jobs = new JobList($("#calibration-jobs"));

export async function onShow() {
  try {
    const [sessions, calibrations, rigFile] = await Promise.all([ask("sessions"), ask("calibrations"), fetchFrom("rig.yaml")]);
    const usable = sessions.filter((entry) => !entry.problem && !entry.recording).map(({ name }) => [name, name]);
    setOptions(calibrate.elements.session, usable);
    for (const select of [calibrate.elements.dark, calibrate.elements.flat]) setOptions(select, [["", "None"], ...usable]);
    setOptions(use.elements.calibration, [...calibrations.map((name) => [name, name]), ["", "None"]]);
    say($("#rig-file"), await rigFile.text());
  } catch (error) {
    say($("p.problem", calibrate), error.message);
  }
}

export function onNotice() {
  if (!$("#setup").hidden && !onNotice.waiting) onNotice.waiting = setTimeout(() => onShow().finally(() => (onNotice.waiting = null)), 50);
}

export function onStatus(status) {
  $("fieldset", calibrate).disabled = !status?.cameras.lr;
  $("fieldset", use).disabled = status?.state !== "ready" || !status.cameras.lr;
  if (!status) return;
  jobs.show(status.jobs.filter((job) => job.kind === "calibrate"));
  say($("#calibration-in-use"), status.cameras.lr ? status.calibration ?? "None" : "A rig with one camera needs none");
}

onSubmit(calibrate, async ({ session, dark, flat }) => {
  $("#calibrated").hidden = true;
  const job = await finished(await ask("calibrations", "POST", { session: session.value, dark: dark.value || null, flat: flat.value || null }));
  if (!job) return;
  const found = job.calibration, readings = {
    "Geometry error": `${found.geometry_error_px.toFixed(2)} px`,
    "Colour error": `${found.colour_error_percent.toFixed(1)} %`,
    Delay: found.delay_error_us === null ? "Unknown" : `${found.delay_us.toFixed(0)} ± ${found.delay_error_us.toFixed(0)} µs`,
    "Fast camera's view": `${(100 * found.field_of_view).toFixed(0)} %${found.mirrored ? ", mirrored" : ""}`,
  };
  $("#calibrated dl").replaceChildren(...Object.entries(readings).map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))));
  $("#calibrated ul").replaceChildren(...found.rig.map((finding) => make("li", {}, inWords(finding))),
    ...job.warnings.map((warning) => make("li", { className: "warning" }, inWords(warning))));
  $("#calibrated").hidden = false;
  await onShow();
  use.elements.calibration.value = job.output;
});

onSubmit(use, ({ calibration }) => ask("settings", "PATCH", { calibration: calibration.value }));
