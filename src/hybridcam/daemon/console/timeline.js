// Both streams' exposures around a frame, drawn to scale, so that a lost frame shows as a gap.

import { make } from "./page.js";

const LANES = { hr: "Slow", lr: "Fast" };

export function drawTimeline(element, streams, { current, isDeblurred, onPick }) {
  const frames = Object.values(streams).flat();
  const begin = Math.min(...frames.map((frame) => frame.start_ms));
  const end = Math.max(...frames.map((frame) => frame.start_ms + frame.exposure_ms));
  const share = (ms) => `${(100 * ms) / (end - begin)}%`;

  const bar = (stream, { index, start_ms, exposure_ms }) => {
    // The slider and the arrow keys are the keyboard's way through the frames.
    const button = make("button", { tabIndex: -1, title: `${LANES[stream]} frame ${index}`, onclick: () => onPick(stream, index) });
    button.ariaLabel = button.title;
    button.ariaCurrent = String(stream === current.stream && index === current.index);
    if (stream === "hr") button.append(String(index));
    button.classList.toggle("deblurred", stream === "hr" && isDeblurred(index));
    Object.assign(button.style, { left: share(start_ms - begin), width: share(exposure_ms) });
    return button;
  };

  element.replaceChildren(
    ...Object.entries(streams).flatMap(([stream, timed]) => [
      make("span", {}, LANES[stream]),
      make("div", { className: `lane ${stream}` }, ...timed.map((frame) => bar(stream, frame))),
    ]),
    make("span"),
    make("div", { className: "scale" }, ...[begin, (begin + end) / 2, end].map((ms) => make("span", {}, `${ms.toFixed(0)} ms`))),
  );
}
