// A chart of spectra, in decibels.

import { make } from "./page.js";

const FLOOR_DB = -60;
const BOX = { width: 520, height: 380, left: 56, right: 508, top: 10, bottom: 336 };

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Each curve is { label, gains, colour, bold }.
export function drawChart(figure, title, frequencies, curves) {
  const { width, height, left, right, top, bottom } = BOX, highest = frequencies.at(-1);
  const x = (frequency) => left + ((right - left) * frequency) / highest;
  const y = (db) => top + ((bottom - top) * Math.max(db, FLOOR_DB)) / FLOOR_DB;
  const parts = [shape("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, "Cycles per pixel along the motion")];
  for (let db = 0; db >= FLOOR_DB; db -= 10) {
    parts.push(shape("line", { x1: left, x2: right, y1: y(db), y2: y(db) }), shape("text", { x: left - 8, y: y(db) + 4, "text-anchor": "end" }, `${db} dB`));
  }
  for (let step = 0; step <= 5; step++) {
    parts.push(shape("text", { x: x((highest * step) / 5), y: bottom + 18, "text-anchor": "middle" }, ((highest * step) / 5).toFixed(1)));
  }
  for (const { gains, colour, bold } of curves) {
    const points = gains.map((gain, at) => `${x(frequencies[at]).toFixed(1)},${y(20 * Math.log10(gain)).toFixed(1)}`);
    parts.push(shape("polyline", { points: points.join(" "), stroke: colour, "stroke-width": bold ? 2.5 : 1 }));
  }
  const legend = curves.map(({ label, colour }) => {
    const item = make("li", {}, label);
    item.style.setProperty("--colour", colour);
    return item;
  });
  figure.replaceChildren(
    make("h2", {}, title),
    make("ul", { className: "legend" }, ...legend),
    shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, ...parts),
  );
}
