// Both streams' exposures around a frame, drawn to scale, so that a lost frame shows as a gap.

import { CAMERAS, make } from "./page.js";

export function drawTimeline(element, streams, { current, isDeblurred, onPick }) {
  const frames = Object.values(streams).flat();
  const begin = Math.min(...frames.map((frame) => frame.start_ms));
  const end = Math.max(...frames.map((frame) => frame.start_ms + frame.exposure_ms));
  const share = (ms) => `${(100 * ms) / (end - begin)}%`;

  const bar = (stream, frame) => {
    // The arrow keys are the keyboard's way through the frames.
    const button = make("button", { tabIndex: -1, title: `${CAMERAS[stream]}, frame ${frame.index}`, onclick: () => onPick(frame) });
    button.ariaLabel = button.title;
    button.ariaCurrent = String(frame.index === current[stream]?.index);
    if (stream === "hr") button.append(String(frame.index));
    button.classList.toggle("deblurred", stream === "hr" && isDeblurred(frame.index));
    Object.assign(button.style, { left: share(frame.start_ms - begin), width: share(frame.exposure_ms) });
    return button;
  };

  element.replaceChildren(...Object.entries(streams).flatMap(([stream, timed]) => [
    make("span", {}, CAMERAS[stream]),
    make("div", { className: `lane ${stream}` }, ...timed.map((frame) => bar(stream, frame))),
  ]));
}
