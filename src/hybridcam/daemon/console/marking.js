// The marked range of slow frames, which deblurring, trimming and exporting all work on.

import { $, count, onKey, say } from "./page.js";
import * as player from "./player.js";

export const events = new EventTarget(); // "change"

const first = $("#first"), last = $("#last");
let frames = 0;

export function reset(sessionFrames) {
  frames = sessionFrames;
  first.max = last.max = frames - 1;
  mark(0, frames - 1);
}

export function range() {
  if (!first.validity.valid || !last.validity.valid || first.valueAsNumber > last.valueAsNumber) {
    throw new Error(`Mark a range within frames 0 to ${frames - 1}.`);
  }
  return { first_frame: first.valueAsNumber, last_frame: last.valueAsNumber };
}

async function mark(from = first.value, to = last.value) {
  [first.value, last.value] = [from, to];
  events.dispatchEvent(new Event("change"));
  try {
    const { first_frame, last_frame } = range(), times = await player.showRange(first_frame, last_frame);
    if (first.valueAsNumber !== first_frame || last.valueAsNumber !== last_frame) return; // marked again meanwhile
    say($("#range-facts"), `${count(last_frame - first_frame + 1, "frame")}, ${times}`);
  } catch (error) {
    say($("#range-facts"), error.message);
  }
}

async function markIn() {
  const at = await player.currentFrame();
  mark(at, last.valueAsNumber >= at ? last.value : frames - 1);
}

async function markOut() {
  const at = await player.currentFrame();
  mark(first.valueAsNumber <= at ? first.value : 0, at);
}

for (const [button, key, act] of [["#mark-in", "i", markIn], ["#mark-out", "o", markOut]]) {
  $(button).addEventListener("click", act);
  onKey($("#sessions"), key, act);
}
$("#mark-all").addEventListener("click", () => mark(0, frames - 1));
for (const input of [first, last]) input.addEventListener("change", () => mark());
