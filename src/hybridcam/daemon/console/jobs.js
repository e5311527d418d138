// A list of jobs in progress, and the wait for one that this page has asked for.

import { ask } from "./api.js";
import { $, frameRange, inWords, make, pause, say } from "./page.js";

const DOING = { deblur: "Deblurring", trim: "Trimming", export: "Exporting", calibrate: "Calibrating from" };
const POLL_INTERVAL_MS = 300;

export class JobList {
  constructor(element) {
    Object.assign(this, { element, rows: new Map() });
  }

  // Rows are kept from one status to the next, so that a Cancel button keeps the focus.
  show(jobs) {
    if (String([...this.rows.keys()]) !== String(jobs.map((job) => job.id))) {
      this.rows = new Map(jobs.map((job) => [job.id, this.rows.get(job.id) ?? newRow(job)]));
      this.element.replaceChildren(...this.rows.values());
    }
    for (const job of jobs) {
      $("progress", this.rows.get(job.id)).value = job.fraction;
      say($("small", this.rows.get(job.id)), inWords(job.message || job.state));
    }
  }
}

// The job once it is done, or null if it was cancelled.
export async function finished(job) {
  while (["queued", "running"].includes(job.state)) {
    await pause(POLL_INTERVAL_MS);
    job = await ask(`jobs/${job.id}`);
  }
  if (job.state === "failed") throw new Error(job.message);
  return job.state === "done" ? job : null;
}

function newRow(job) {
  const cancel = () => ask(`jobs/${job.id}`, "DELETE").catch(() => {}); // it has just ended, which the next status shows
  return make("li", {}, make("span", {}, `${DOING[job.kind]} ${frameRange(job).toLowerCase()}`),
    make("button", { type: "button", onclick: cancel }, "Cancel"), make("progress", { ariaLabel: "Progress" }), make("small"));
}
