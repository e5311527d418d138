// Step through a session's frames, and compare one with its deblurred result.

import { ask } from "./api.js";
import { $, onKey, say } from "./page.js";
import { drawTimeline } from "./timeline.js";

const PAGE_FRAMES = 12; // slow frames on the timeline at once

let session = null; // { path, frames }
let result = null;
let wanted = { slow: 0, fast: null };
let page = { key: null, streams: null };
let drawing = false, outdated = false;

export function openSession(path, frames) {
  session = { path, frames };
  page = { key: null, streams: null };
  $("#frame").max = Math.max(frames - 1, 0);
  compareWith(null, 0);
}

export function compareWith(chosen, slow = wanted.slow) {
  result = chosen;
  goTo(result && !isDeblurred(slow) ? result.first_frame : slow);
}

const isDeblurred = (index) => Boolean(result) && result.first_frame <= index && index <= result.last_frame;

// One frame is fetched at a time, so dragging the slider asks only for where it has got to.
async function goTo(slow, fast = null) {
  wanted = { slow: Math.max(Math.min(slow, session.frames - 1), 0), fast };
  $("#frame").value = wanted.slow;
  outdated = true;
  if (drawing) return;
  for (drawing = true; outdated; ) {
    outdated = false;
    await draw(session.path, wanted).then(() => say($("#frame-veil"), ""), (error) => say($("#frame-veil"), error.message));
  }
  drawing = false;
}

async function draw(path, { slow, fast }) {
  const first = slow - (slow % PAGE_FRAMES), key = `${path}/timeline?first=${first}&count=${PAGE_FRAMES}`;
  const streams = page.key === key ? page.streams : await ask(key);
  page = { key, streams };
  const current = fast === null ? { stream: "hr", index: slow } : { stream: "lr", index: fast };
  const comparing = fast === null && isDeblurred(slow);
  const [before, after] = await Promise.all([
    load("before", `${path}/frames/${current.stream}/${current.index}.jpg`),
    comparing && load("after", `${path}/results/${result.number}/frames/${slow}.jpg`),
  ]);
  $("#before").replaceWith(before);
  if (after) $("#after").replaceWith(after);
  $("#after").hidden = $("#split-parts").hidden = !comparing;
  $("#compare").classList.toggle("comparing", comparing);
  say($("#frame-tag"), fast === null ? "Recorded" : "Fast camera");
  const frame = streams[current.stream].find(({ index }) => index === current.index);
  say($("#frame-facts"), `Frame ${frame.index} at ${frame.start_ms.toFixed(1)} ms, exposed ${frame.exposure_ms.toFixed(1)} ms`);
  const onPick = (stream, index) => (stream === "hr" ? goTo(index) : goTo(slow, index));
  drawTimeline($("#timeline"), streams, { current, isDeblurred, onPick });
}

// Both pictures are swapped in together once decoded, so that the halves never show different frames.
async function load(id, path) {
  const image = Object.assign(new Image(), { id, alt: $(`#${id}`).alt, src: `/api/${path}` });
  await image.decode().catch(async () => {
    await ask(path); // for the daemon's reason
    throw new Error("The picture cannot be shown.");
  });
  return image;
}

function stepFast(step) {
  const fast = page.streams?.lr, slow = page.streams?.hr.find(({ index }) => index === wanted.slow);
  if (!fast || !slow) return;
  const next = wanted.fast === null
    ? fast.find((frame) => frame.start_ms + frame.exposure_ms / 2 >= slow.start_ms)
    : fast.find(({ index }) => index === wanted.fast + step);
  if (next) goTo(wanted.slow, next.index);
}

$("#frame").addEventListener("input", ({ target }) => goTo(target.valueAsNumber));
$("#split").addEventListener("input", ({ target }) => $("#compare").style.setProperty("--split", `${target.value}%`));
for (const [button, key, step] of [["#previous", "ArrowLeft", -1], ["#next", "ArrowRight", 1]]) {
  $(button).addEventListener("click", () => goTo(wanted.slow + step));
  onKey($("#sessions"), key, ({ shiftKey }) => session && (shiftKey ? stepFast(step) : goTo(wanted.slow + step)));
}
