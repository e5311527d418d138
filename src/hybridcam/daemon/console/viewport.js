// A picture that can be zoomed to single pixels, panned, split into before and after, and given a dragged region.
// Boxes are [x, y, width, height] in the camera's pixels.

import { make, say } from "./page.js";

const LARGEST_SCALE = 48; // screen pixels to one of the camera's
const CLICK_PX = 4; // a drag shorter than this is a click

export class Viewport {
  constructor(element, { label, onRegion, onView }) {
    Object.assign(this, { element, onRegion, onView, size: [4, 3], zoom: 1, centre: [2, 1.5], layers: [], region: null, split: 0.5 });
    this.selectable = false;
    this.canvas = make("canvas", { role: "img", ariaLabel: label });
    const button = (text, ariaLabel, onclick) => make("button", { type: "button", ariaLabel, title: ariaLabel, onclick }, text);
    this.scaleButton = button("", "Fit the picture", () => this.zoomBy(0));
    element.prepend(this.canvas, make("div", { className: "zoom" },
      button("−", "Zoom out", () => this.zoomBy(0.5)), this.scaleButton, button("+", "Zoom in", () => this.zoomBy(2))));
    this.canvas.addEventListener("pointerdown", (event) => this.drag(event));
    this.canvas.addEventListener("dblclick", (event) => this.zoomBy(this.zoom > 1 ? 0 : 4, this.pointAt(event)));
    this.canvas.addEventListener("wheel", (event) => {
      if (this.zoom === 1 && !event.ctrlKey) return; // the page must still scroll
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, this.pointAt(event));
    }, { passive: false });
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  setSize(width, height) {
    if (String(this.size) === String([width, height])) return;
    Object.assign(this, { size: [width, height], zoom: 1 });
    this.element.style.setProperty("--shape", `${width} / ${height}`);
  }

  // Each layer is { bitmap, box, after }. With no box it fills the frame; one that is `after` shows right of the split.
  show(layers) {
    this.layers = layers;
    this.draw();
  }

  setRegion(region) {
    if (String(region) === String(this.region)) return;
    this.region = region;
    this.draw();
  }

  get scale() {
    return this.zoom * Math.min(this.canvas.clientWidth / this.size[0], this.canvas.clientHeight / this.size[1]);
  }

  // Where the camera's pixel 0, 0 is on the canvas.
  get origin() {
    return [this.canvas.clientWidth, this.canvas.clientHeight].map((side, axis) => side / 2 - this.centre[axis] * this.scale);
  }

  get visibleBox() {
    const { clientWidth, clientHeight } = this.canvas, [left, top] = this.origin;
    return this.boxBetween([-left / this.scale, -top / this.scale], [(clientWidth - left) / this.scale, (clientHeight - top) / this.scale]);
  }

  pointAt({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect(), origin = this.origin;
    return [(clientX - left - origin[0]) / this.scale, (clientY - top - origin[1]) / this.scale];
  }

  boxBetween(one, other) {
    const low = this.size.map((side, axis) => Math.min(Math.max(Math.floor(Math.min(one[axis], other[axis])), 0), side - 1));
    const high = this.size.map((side, axis) => Math.min(Math.ceil(Math.max(one[axis], other[axis])), side));
    return [...low, ...high.map((edge, axis) => Math.max(edge - low[axis], 1))];
  }

  zoomBy(factor, about = this.centre) {
    const zoom = Math.max(Math.min(this.zoom * factor, (this.zoom * LARGEST_SCALE) / this.scale), 1);
    this.centre = this.centre.map((at, axis) => about[axis] + ((at - about[axis]) * this.zoom) / zoom);
    this.zoom = zoom;
    this.draw();
    this.onView?.();
  }

  drag(down) {
    const selecting = this.selectable && (this.zoom === 1 || down.shiftKey), from = this.pointAt(down);
    if (down.button !== 0 || !(selecting || this.zoom > 1)) return;
    const ended = new AbortController(), on = (type, act) => this.canvas.addEventListener(type, act, { signal: ended.signal });
    this.canvas.setPointerCapture(down.pointerId);
    on("pointermove", (event) => {
      const to = this.pointAt(event);
      if (!selecting) this.centre = this.centre.map((at, axis) => at + from[axis] - to[axis]);
      else if (this.dragged || Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > CLICK_PX) this.dragged = this.boxBetween(from, to);
      this.draw();
    });
    on("lostpointercapture", () => {
      ended.abort();
      if (this.dragged) this.onRegion(this.dragged);
      this.dragged = null;
      this.draw();
    });
  }

  draw() {
    const { canvas, size } = this, { clientWidth: width, clientHeight: height } = canvas;
    if (!width) return;
    this.centre = [width, height].map((side, axis) => {
      const half = Math.min(side / this.scale, size[axis]) / 2;
      return Math.min(Math.max(this.centre[axis], half), size[axis] - half);
    });
    const { scale, origin } = this, onCanvas = ([x, y, w, h]) => [origin[0] + x * scale, origin[1] + y * scale, w * scale, h * scale];
    const context = Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) }).getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    for (const { bitmap, box = [0, 0, ...size], after } of this.layers) {
      context.save();
      if (after) {
        context.rect(this.split * width, 0, width, height);
        context.clip();
      }
      context.imageSmoothingEnabled = this.zoom === 1 || (scale * box[2]) / bitmap.width < 2;
      context.drawImage(bitmap, ...onCanvas(box));
      context.restore();
    }
    for (const [strokeStyle, lineWidth] of this.dragged ?? this.region ? [["#000", 4], ["#f2c14e", 2]] : []) {
      Object.assign(context, { strokeStyle, lineWidth }).strokeRect(...onCanvas(this.dragged ?? this.region));
    }
    say(this.scaleButton, `${Math.round(100 * scale)} %`);
    canvas.className = this.zoom > 1 ? "pannable" : this.selectable ? "selectable" : "";
  }
}
