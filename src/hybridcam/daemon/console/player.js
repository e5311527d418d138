// Play and scrub both streams of a session by time, beside a deblurred result or a preview.

import { ask, bitmapOf, fetchFrom, withBody } from "./api.js";
import { $, inWords, onKey, say, sessionPath } from "./page.js";
import { fromTrigger, Scrubber } from "./scrubber.js";
import { drawTimeline } from "./timeline.js";
import { Viewport } from "./viewport.js";

const PAGE_FRAMES = 12; // slow frames on the timeline at once
const EDGE_MS = 0.2; // a time on a frame's very start could fall in the one before, by the clocks' jitter

export const events = new EventTarget(); // "region", with the dragged box as its detail

const scrubber = new Scrubber($("#scrubber"));
const views = {
  hr: new Viewport($("#slow-view"), { label: "Slow camera", onView: redraw, onRegion: (detail) => events.dispatchEvent(new CustomEvent("region", { detail })) }),
  lr: new Viewport($("#fast-view"), { label: "Fast camera", onView: redraw }),
};
views.hr.selectable = true;

let session = null; // { name, path, frames, startMs, endMs, zeroMs, page, bitmaps, preview }
let timeMs = 0, shown = {}, result = null, loop = null, playing = false;
let drawing = null, outdated = false, previewing = false;

export async function open(name, { streams, marks }) {
  close();
  const opening = (session = { name, path: sessionPath(name), frames: streams.hr.frames, bitmaps: new Map() });
  for (const [stream, view] of Object.entries(views)) {
    view.element.parentElement.hidden = !streams[stream]?.frames;
    if (streams[stream]?.frames) view.setSize(streams[stream].width, streams[stream].height);
  }
  const overview = await ask(`${opening.path}/overview`), trigger = marks.find(({ kind }) => kind === "trigger");
  if (session !== opening) return;
  Object.assign(session, { startMs: overview.start_ms, endMs: overview.end_ms, zeroMs: trigger ? 1e3 * trigger.time_s : overview.start_ms });
  say($("#time-origin"), trigger ? "from the trigger" : "from the start");
  scrubber.open(overview, marks, session.zeroMs);
  await seek(session.zeroMs + EDGE_MS);
}

export function close() {
  [session, result, loop, shown] = [null, null, null, {}];
  setPlaying(false);
  for (const view of Object.values(views)) view.show([]);
}

export async function currentFrame() {
  await drawing;
  return shown.hr?.index ?? 0;
}

export function showRegion(region) {
  views.hr.setRegion(region);
  redraw();
}

// Playing goes round the marked range.
let rangesAsked = 0; // answers may come out of order, and only the last one counts

export async function showRange(first, last) {
  const mine = session, turn = ++rangesAsked, frames = await Promise.all([first, last].map(slowFrame));
  if (session !== mine || turn !== rangesAsked) return "";
  loop = [frames[0].start_ms + EDGE_MS, frames[1].start_ms + frames[1].exposure_ms];
  scrubber.showRange(...loop);
  return `${fromTrigger(frames[0].start_ms, session.zeroMs)} to ${fromTrigger(loop[1], session.zeroMs)}`;
}

export async function compareWith(chosen) {
  result = chosen;
  if (result) $("#preview").checked = false;
  const frame = await currentFrame(); // meanwhile another session or result may be chosen
  if (!session || !chosen || result !== chosen || isDeblurred(frame)) return redraw();
  return goToFrame(chosen.first_frame).catch((error) => result === chosen && say($("#frame-veil"), inWords(error.message)));
}

const isDeblurred = (index) => Boolean(result) && result.first_frame <= index && index <= result.last_frame;
const middle = (frame) => frame.start_ms + frame.exposure_ms / 2;
const frameAt = (frames, ms) => frames?.findLast((frame) => frame.start_ms <= ms) ?? frames?.[0];

async function slowFrame(index) {
  return session.page?.hr.find((frame) => frame.index === index) ?? (await ask(`${session.path}/timeline?first=${index}&count=1`)).hr[0];
}

async function goToFrame(index) {
  const mine = session, frame = await slowFrame(Math.max(Math.min(index, session.frames - 1), 0));
  if (session === mine) await seek(middle(frame));
}

function seek(ms) {
  timeMs = Math.min(Math.max(ms, session.startMs), session.endMs);
  scrubber.showTime(timeMs);
  return redraw();
}

// One instant is fetched at a time, so a slow link skips frames and keeps the speed.
function redraw() {
  outdated = true;
  return (drawing ??= (async () => {
    await null;
    while (outdated && session?.endMs !== undefined) {
      outdated = false;
      await draw(session, timeMs).then(() => say($("#frame-veil"), ""), (error) => say($("#frame-veil"), inWords(error.message)));
    }
    drawing = null;
  })());
}

async function draw(mine, ms) {
  if (!covers(mine.page, ms)) mine.page = await ask(`${mine.path}/timeline?at_ms=${ms}&count=${PAGE_FRAMES}`);
  const { page } = mine, current = { hr: frameAt(page.hr, ms), lr: frameAt(page.lr, ms) }, slow = current.hr.index;
  const kind = (stream) => (views[stream].zoom > 1 && !playing ? "png" : "jpg"); // exact pixels for a close look
  const compared = !$("#preview").checked && isDeblurred(slow) && result;
  const instant = compared?.upsample && current.lr ? `?at_ms=${middle(current.lr)}` : "";
  const paths = [
    ...["hr", "lr"].map((stream) => current[stream] && `frames/${stream}/${current[stream].index}.${kind(stream)}`),
    compared && `results/${compared.number}/frames/${slow}.${kind("hr")}${instant}`,
  ];
  // All are put up together once decoded, so that the halves never show different frames.
  const bitmaps = await Promise.all(paths.map((path) => path && (mine.bitmaps.get(path) ?? bitmapOf(`${mine.path}/${path}`))));
  if (session !== mine) return;
  for (const [path, bitmap] of mine.bitmaps) if (!paths.includes(path)) setTimeout(() => bitmap.close());
  mine.bitmaps = new Map(paths.map((path, at) => [path, bitmaps[at]]).filter(([path]) => path));
  const preview = previewOf(mine, slow);
  const after = compared ? { bitmap: bitmaps[2], box: compared.region ?? undefined } : preview?.bitmap && preview;
  views.hr.show([{ bitmap: bitmaps[0] }, ...(after ? [{ ...after, after: true }] : [])]);
  views.lr.show(current.lr ? [{ bitmap: bitmaps[1] }] : []);
  $("#split-parts").hidden = !after;
  say($("#after-tag"), compared ? `Deblurred, result ${compared.number}` : "Preview");
  say($("#preview-note"), preview?.note ?? "");
  say($("#time"), fromTrigger(ms, mine.zeroMs));
  for (const [stream, frame] of Object.entries(current)) {
    say($(`#${stream}-facts`), frame ? `Frame ${frame.index} at ${fromTrigger(frame.start_ms, mine.zeroMs)}, ${frame.exposure_ms.toFixed(1)} ms` : "");
  }
  const lanes = String([paths, result?.number]);
  if (lanes !== mine.lanes) drawTimeline($("#timeline"), page, { current, isDeblurred, onPick: (frame) => seek(middle(frame)) });
  [mine.lanes, shown] = [lanes, current];
}

function covers(page, ms) {
  const last = page?.hr.at(-1);
  return last && page.hr[0].start_ms <= ms && ms <= last.start_ms + last.exposure_ms;
}

// What there is of the preview of that frame; if there is none yet, this asks for it.
function previewOf(mine, frame) {
  if (!$("#preview").checked || playing) return null;
  const region = views.hr.region, key = String([frame, region]);
  if (mine.preview?.key === key) return mine.preview;
  if (!previewing) {
    previewing = true;
    fetchFrom("preview", withBody("POST", { session: mine.name, frame, region }))
      .then(async (answer) => ({ bitmap: await createImageBitmap(await answer.blob()), note: JSON.parse(answer.headers.get("x-warnings")).join("; ") }))
      .catch((error) => ({ note: `No preview: ${error.message}` }))
      .then(({ bitmap, note }) => {
        [mine.preview, previewing] = [{ key, bitmap, box: region ?? undefined, note: inWords(note) }, false];
        redraw();
      });
  }
  return { note: "Deblurring this frame…" };
}

function setPlaying(wanted) {
  const began = wanted && !playing;
  playing = wanted;
  say($("#play"), playing ? "Pause" : "Play");
  if (!began) return redraw();
  let last = null;
  const run = (playing = {}), tick = (now) => {
    if (playing !== run) return;
    if ($("#sessions").hidden) return setPlaying(false);
    const [from, to] = loop ?? [session.startMs, session.endMs], next = timeMs + (now - (last ?? now)) * Number($("#speed").value);
    last = now;
    seek(next < from || next > to ? from : next);
    requestAnimationFrame(tick);
  };
  requestAnimationFrame(tick);
}

async function step(by, fast) {
  if (!session || !shown.hr) return;
  setPlaying(false);
  await drawing;
  if (!fast || !shown.lr) return goToFrame(shown.hr.index + by);
  const wanted = (page) => page.lr.find(({ index }) => index === shown.lr.index + by);
  const around = () => ask(`${session.path}/timeline?first=${Math.max(shown.hr.index - 1, 0)}&count=3`);
  const next = wanted(session.page) ?? wanted(await around());
  if (next) await seek(middle(next));
}

const page = $("#sessions"), toggle = () => shown.hr && setPlaying(!playing);
$("#play").addEventListener("click", toggle);
onKey(page, " ", toggle);
$("#preview").addEventListener("change", () => {
  if (session) session.preview = null; // so that one that failed can be tried again
  redraw();
});
$("#scrubber input").addEventListener("input", ({ target }) => shown.hr && seek(session.startMs + target.valueAsNumber * (session.endMs - session.startMs)));
$("#split").addEventListener("input", ({ target }) => {
  $("#slow-view").style.setProperty("--split", `${target.value}%`);
  views.hr.split = target.value / 100;
  views.hr.draw();
});
let steps = Promise.resolve(); // each waits for the one before, so that none is lost
for (const [button, key, by] of [["#previous", "ArrowLeft", -1], ["#next", "ArrowRight", 1]]) {
  const act = ({ shiftKey, repeat }) => repeat && drawing || (steps = steps.then(() => step(by, shiftKey)).catch((error) => say($("#frame-veil"), error.message)));
  $(button).addEventListener("click", act);
  onKey(page, key, act);
}
