// One camera's panel on the Live page.

import { ask, bitmapOf, fetchFrom } from "./api.js";
import { $, CAMERAS, lateness, onSubmit, parseExposures, pause, say } from "./page.js";
import { Viewport } from "./viewport.js";

const PICTURE_INTERVAL_MS = 100;
const STALE_MS = 3000;
const LATE_SHARE = 0.25; // of a period
const CLIPPING_WARNING = 0.005; // a few hot pixels or a glint are no reason to warn

export class CameraPanel {
  constructor(name, onPicture, onRegion) {
    this.name = name;
    this.element = $("#camera").content.firstElementChild.cloneNode(true);
    this.element.classList.add(name);
    this.parts = Object.fromEntries([...this.element.querySelectorAll("[data-is]")].map((part) => [part.dataset.is, part]));
    this.form = $("form", this.element);
    this.picturedAt = -Infinity;
    say(this.parts.title, CAMERAS[name]);
    this.element.ariaLabel = CAMERAS[name];
    this.view = new Viewport(this.parts.picture, { label: `Live picture of the ${CAMERAS[name].toLowerCase()}`, onRegion });
    onSubmit(this.form, ({ exposures, gain }) =>
      ask("settings", "PATCH", { [name]: { exposures_ms: parseExposures(exposures.value), gain_db: gain.valueAsNumber } }));
    this.watch(onPicture);
  }

  show(status, motion) {
    const { parts } = this, camera = status?.cameras[this.name];
    this.connected = camera?.connected;
    $("fieldset", this.form).disabled = status?.state !== "ready";
    say(parts.veil, this.veil(status, camera));
    if (!camera) return;
    this.view.setSize(camera.width, camera.height);
    this.view.selectable = motion?.camera === this.name;
    this.view.setRegion(this.view.selectable ? motion.region : null);
    say(parts.format, `${camera.width} × ${camera.height} ${camera.pixel_format}`);
    say(parts.rate, camera.connected ? `${camera.measured_fps.toFixed(1)} fps` : "–");
    parts.rate.classList.toggle("warning", camera.connected && camera.measured_fps < 0.97 * camera.rate_fps);
    say(parts.lost, camera.connected ? String(camera.lost) : "–");
    parts.lost.classList.toggle("warning", camera.lost > 0);
    say(parts.sync, camera.sync_error_us === null ? "–" : lateness(camera.sync_error_us));
    parts.sync.classList.toggle("warning", camera.sync_error_us > (LATE_SHARE * 1e6) / camera.rate_fps);
    if (!camera.connected) this.showMeasures(null);
    const settings = JSON.stringify([camera.exposures_ms, camera.gain_db]);
    if (settings !== this.settings) { // otherwise what the operator is typing stays
      this.settings = settings;
      this.form.elements.exposures.value = camera.exposures_ms.join(", ");
      this.form.elements.gain.value = camera.gain_db;
    }
  }

  veil(status, camera) {
    if (!camera) return "No connection";
    if (!camera.connected) return status.state === "opening" ? "Opening…" : "Disconnected";
    if (!camera.measured_fps) return "No frames are coming";
    return performance.now() - this.picturedAt > STALE_MS ? "Waiting for a picture…" : "";
  }

  showMeasures(measures) {
    const { parts } = this, clipping = measures?.clipped_fraction > CLIPPING_WARNING;
    // On a square-root scale, so that a small pile at either end still shows.
    const heights = measures?.histogram.map((share) => Math.sqrt(share / Math.max(...measures.histogram))) ?? [];
    parts.histogram.setAttribute("d", `M0 1${heights.map((height) => `V${1 - 0.95 * height}h1`).join("")}V1z`);
    say(parts.focus, measures?.focus.toFixed(2) ?? "–");
    this.element.classList.toggle("clipping", clipping);
    parts.clipping.hidden = !clipping;
    if (clipping) say(parts.clipping, `Clipping: ${(100 * measures.clipped_fraction).toFixed(1)} % of values`);
  }

  // A picture is asked for only once the last has come, so a slow link gets fewer and never falls behind.
  async watch(onPicture) {
    do {
      const turn = pause(PICTURE_INTERVAL_MS);
      if (this.connected && !document.hidden && this.element.offsetParent) {
        await this.fetchPicture().then(onPicture, () => pause(5 * PICTURE_INTERVAL_MS)); // the veil tells of failure
      }
      await turn;
    } while (this.element.isConnected);
  }

  async fetchPicture() {
    const path = `cameras/${this.name}`, options = { signal: AbortSignal.timeout(3 * STALE_MS) };
    // Zoomed in, only what is in view is fetched, and with every pixel. The last whole picture stays behind it for panning.
    const box = this.view.zoom > 1 && this.view.canvas.offsetParent ? this.view.visibleBox : undefined;
    const [bitmap, measures] = await Promise.all([
      bitmapOf(box ? `${path}/preview.png?region=${box}` : `${path}/preview.jpg`, options),
      fetchFrom(`${path}/measures`, options),
    ]);
    const replaced = this.view.layers.map((layer) => layer.bitmap);
    if (!box) this.whole = bitmap;
    this.view.show([...(this.whole ? [{ bitmap: this.whole }] : []), ...(box ? [{ bitmap, box }] : [])]);
    for (const old of replaced) if (old !== this.whole) old.close();
    this.picturedAt = performance.now();
    this.showMeasures(await measures.json());
  }
}
