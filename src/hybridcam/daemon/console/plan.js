// The Plan page: choose a sequence of exposures for the slow camera, see its spectra, and apply it.

import { ask } from "./api.js";
import { drawChart } from "./chart.js";
import { $, make, onSubmit, parseExposures, say } from "./page.js";

const COLOURS = ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442", "#999999"]; // Okabe and Ito's
const LABELS = { frames: "“Exposures”", min_ms: "“Shortest”", max_ms: "“Longest”", gap_ms: "“Least gap”", speed_px_per_ms: "“Speed”", width_px: "“Length”" };

const form = $("#planner");
let status = null;
let shown = null; // the exposures whose spectra are drawn
let judgedAtFirst = false;

export function onShow() {
  onStatus(status);
}

export function onStatus(latest) {
  status = latest;
  const camera = status?.cameras.hr, inUse = String(shown) === String(camera?.exposures_ms);
  $("fieldset", form).disabled = !status;
  $("#apply").disabled = !shown || inUse || status?.state !== "ready";
  say($("#apply"), inUse ? "In use" : status?.state === "recording" ? "Apply after recording" : "Apply to the slow camera");
  if (!camera) return;
  say($("#in-use"), `${camera.exposures_ms.join(", ")} ms`);
  form.elements.longest.placeholder = `Under ${(1000 / camera.rate_fps).toFixed(1)}`;
  if (!judgedAtFirst && !$("#plan").hidden) {
    judgedAtFirst = true;
    form.elements.sequence.value = camera.exposures_ms.join(", ");
    form.requestSubmit($("#judge"));
  }
}

function show({ exposures_ms, noise_factor, equal_noise_factor, speed_px_per_ms, width_px, warnings, spectra }) {
  shown = exposures_ms;
  form.elements.sequence.value = shown.join(", ");
  form.elements.speed.value = speed_px_per_ms[0];
  form.elements.width.value = width_px;
  say($("#planned"), `${shown.join(", ")} ms`);
  say($("#noise"), noise_factor.toFixed(2));
  say($("#equal-noise"), equal_noise_factor.toFixed(2));
  $("#plan-warnings").replaceChildren(...warnings.map((warning) => make("li", {}, warning)));
  const joint = { label: "Together", gains: spectra.joint, colour: "#fff", bold: true };
  const each = spectra.each.map((gains, at) => ({ label: `${shown[at]} ms`, gains, colour: COLOURS[at] }));
  drawChart($("#each-chart"), "What each exposure keeps", spectra.cycles_per_px, [...each, joint]);
  drawChart($("#other-chart"), "Beside the alternatives", spectra.cycles_per_px, [
    { label: "Equal exposures", gains: spectra.equal, colour: COLOURS[5] },
    { label: "Coded shutter", gains: spectra.coded, colour: COLOURS[1] },
    joint,
  ]);
  onStatus(status);
}

onSubmit(form, async ({ speed, width, frames, shortest, longest, gap, sequence }, button) => {
  const given = (input) => (input.value ? input.valueAsNumber : null);
  const limits = button.id === "judge"
    ? { exposures_ms: parseExposures(sequence.value) }
    : { frames: given(frames), min_ms: given(shortest), max_ms: given(longest), gap_ms: given(gap) };
  show(await ask("plan", "POST", { speed_px_per_ms: given(speed), width_px: given(width), ...limits }).catch((error) => {
    throw new Error(error.message.replace(/[a-z_]+/g, (word) => LABELS[word] ?? word));
  }));
});

// Enter would otherwise press the form's first button, and replace what was typed.
form.elements.sequence.addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  form.requestSubmit($("#judge"));
});

onSubmit($("#plan-result"), () => ask("settings", "PATCH", { hr: { exposures_ms: shown } }));
