// What the pages share. Text from the daemon reaches the page only as text nodes, never as markup.

export const CAMERAS = { hr: "Slow camera", lr: "Fast camera" };

export const $ = (selector, within = document) => within.querySelector(selector);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Unchanged text is left alone, or a screen reader would read it out again.
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Runs `work` for each submission but a double click's second, and shows its error in the form.
export function onSubmit(form, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    say($("p.problem", form), "");
    try {
      await work(form.elements, event.submitter);
    } catch (error) {
      say($("p.problem", form), inWords(error.message));
    }
    form.ariaBusy = "false";
  });
}

// A key that acts on a whole page, unless the operator is typing.
export function onKey(page, key, act) {
  document.addEventListener("keydown", (event) => {
    const typing = event.target.matches("input:not([type=radio], [type=checkbox], #scrubber input), textarea, select");
    if (key === " " && event.target.matches("button, summary, [type=checkbox]")) return; // which the space bar presses
    if (page.hidden || typing || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key.toLowerCase() !== key.toLowerCase()) return;
    event.preventDefault();
    act(event);
  });
}

// The choice is kept while it is on offer. Options are [value, text].
export function setOptions(select, options) {
  const chosen = select.selectedIndex < 0 ? null : select.value;
  select.replaceChildren(...options.map(([value, text]) => make("option", { value, selected: String(value) === chosen }, text)));
}

// The daemon's messages call the cameras by their keys in the rig file.
export const inWords = (message) =>
  message.replace(/(?<=^|[:;] |, but |\b(?:no|an|the|dark|flat) )`?(hr|lr)`?(?=: | [a-z])/g, (_, key, at) => (at ? CAMERAS[key].toLowerCase() : CAMERAS[key]));

export function parseRegion(text) {
  const values = text.split(/[\s,;]+/).filter(Boolean).map(Number);
  if (!values.length) return null;
  if (values.length !== 4 || !values.every(Number.isInteger)) throw new Error("Give a region as x, y, width, height in whole pixels, or drag one on the picture.");
  return values;
}

export function parseExposures(text) {
  // "9,5" is one number in much of the world, and two in the rest.
  if (/^\s*\d+,\d+\s*$/.test(text)) throw new Error(`Write “${text.trim().replace(",", ".")}” for one exposure, or “${text.trim().replace(",", ", ")}” for two.`);
  const values = text.split(/[\s,;/]+/).filter(Boolean).map(Number);
  if (!values.length || !values.every(Number.isFinite)) throw new Error("Give exposures in ms, such as 30, 35, 42.");
  return values;
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const frameRange = ({ first_frame: first, last_frame: last }) => (first === last ? `Frame ${first}` : `Frames ${first}–${last}`);
export const lateness = (us) => (Math.abs(us) < 1000 ? `${us.toFixed(0)} µs` : `${(us / 1e3).toFixed(1)} ms`);
export const sessionPath = (name) => `sessions/${encodeURIComponent(name)}`;
export const sessionLink = (name) => `#${sessionPath(name)}`;

export function size(bytes) {
  const [unit, name] = [[1e12, "TB"], [1e9, "GB"], [1e6, "MB"]].find(([unit]) => bytes >= unit) ?? [1e3, "kB"];
  return `${(bytes / unit).toFixed(bytes < 10 * unit ? 1 : 0)} ${name}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
