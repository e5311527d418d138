// The whole session on one bar: where things happen, its marks, the marked range and the playhead.

import { $, make, say } from "./page.js";

const MARKS = { trigger: "Trigger", motion: "Motion", pin: "Input" };
const LEAST_PEAK = 20; // so that the noise of a still scene, about 3, stays low on the bar

export const fromTrigger = (ms, zeroMs, digits = 3) => {
  const seconds = ((ms - zeroMs) / 1e3).toFixed(digits);
  return Number(seconds) < 0 ? `−${seconds.slice(1)} s` : `+${Math.abs(seconds).toFixed(digits)} s`;
};

export class Scrubber {
  constructor(element) {
    this.element = element;
  }

  open({ start_ms, end_ms, activity }, marks, zeroMs) {
    this.share = (ms) => Math.min(Math.max((ms - start_ms) / (end_ms - start_ms), 0), 1);
    const peak = Math.max(...activity.map(({ level }) => level), LEAST_PEAK);
    const points = activity.map(({ time_ms, level }) => `L${this.share(time_ms)} ${1 - 0.92 * Math.sqrt(Math.max(level, 0) / peak)}`);
    $("path", this.element).setAttribute("d", points.length ? `M${this.share(activity[0].time_ms)} 1${points.join("")}V1z` : "");
    $(".marks", this.element).replaceChildren(...marks.map(({ time_s, kind }) => {
      const name = MARKS[kind] ?? kind, share = this.share(1e3 * time_s);
      const mark = make("span", { className: `${kind === "trigger" ? "trigger" : ""} ${share > 0.85 ? "late" : ""}` }, kind === "trigger" ? name : "");
      mark.style.left = `${100 * share}%`;
      return mark;
    }));
    const ticks = $(".scale", this.element).children;
    [...ticks].forEach((tick, at) => say(tick, fromTrigger(start_ms + ((end_ms - start_ms) * at) / (ticks.length - 1), zeroMs, 2)));
  }

  showRange(fromMs, toMs) {
    this.element.style.setProperty("--in", `${100 * this.share(fromMs)}%`);
    this.element.style.setProperty("--out", `${100 * this.share(toMs)}%`);
  }

  showTime(ms) {
    this.element.style.setProperty("--at", `${100 * this.share(ms)}%`);
    $("input", this.element).value = this.share(ms);
  }
}
