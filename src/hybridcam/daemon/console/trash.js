// Deleted sessions: the way back, and erasing for good.

import { ask } from "./api.js";
import { $, make, say, size } from "./page.js";

export async function showTrash() {
  const entries = await ask("trash");
  $("#trash").hidden = !entries.length;
  say($("#trash summary"), `Trash: ${entries.length}, ${size(entries.reduce((sum, entry) => sum + entry.bytes, 0))}`);
  $("#trash ul").replaceChildren(...entries.map((entry) => make("li", {},
    make("span", { className: "whole" }, entry.name),
    button("Restore", `Restore ${entry.name}`, () => restore(entry)),
    button("Erase", `Erase ${entry.name}`, () => erase(entry)))));
  if (!entries.some(({ id }) => String(id) === $("#undo").dataset.id)) $("#undo").hidden = true;
}

export function offerUndo(entry) {
  $("#undo").replaceChildren(make("span", {}, `${entry.name} is in the trash.`), button("Undo", "Undo", () => restore(entry)));
  Object.assign($("#undo"), { hidden: false }).dataset.id = entry.id;
}

function button(text, ariaLabel, act) {
  const onclick = () => {
    say($("#trash-problem"), "");
    act().catch((error) => say($("#trash-problem"), error.message));
  };
  return make("button", { type: "button", ariaLabel, onclick }, text);
}

async function restore({ id, name }) {
  const taken = (await ask("sessions")).some((entry) => entry.name.toLowerCase() === name.toLowerCase());
  const wanted = taken ? prompt(`Another session is now called ${name}. Restore this one as:`, `${name} restored`) : name;
  if (wanted === null) return;
  dispatchEvent(new CustomEvent("session-changed", { detail: (await ask(`trash/${id}/restore`, "POST", { name: wanted })).name }));
}

async function erase({ id, name, bytes }) {
  if (!confirm(`Erase ${name} and its results for good? This frees ${size(bytes)}, and cannot be undone.`)) return;
  await ask(`trash/${id}`, "DELETE");
  await showTrash();
}
