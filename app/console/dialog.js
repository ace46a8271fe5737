// The one dialog, and the steps that end in a change to the site.

import { send } from "./api.js";
import { button, make, note, table } from "./dom.js";

const dialog = document.getElementById("dialog");
const MOST_CHANGES = 30;
let clearing;

export function announce(text) {
  const done = document.getElementById("done");
  done.textContent = text;
  clearTimeout(clearing);
  clearing = setTimeout(() => { done.textContent = ""; }, 6000);
}

export function finish(text) {
  dialog.close();
  announce(text);
  dispatchEvent(new Event("changed"));
}

// A control's action, which says so if it fails.
export const guarded = (action) => () => action().catch((error) => announce(`Not done: ${error.message}`));

// `actions` are [label, function] pairs. The last is the one that Enter takes.
export function ask(title, content, actions) {
  const alert = make("p", { class: "bad", role: "alert" });
  let busy = false;
  const run = (action) => async (event) => {
    event.preventDefault();
    if (busy) return;
    [busy, alert.textContent] = [true, ""];
    form.setAttribute("aria-busy", "true");
    try {
      await action(Object.fromEntries(new FormData(form)));
    } catch (error) {
      alert.textContent = error.message;
    }
    busy = false;
    form.removeAttribute("aria-busy");
  };
  const [label, last] = actions.at(-1);
  const form = make("form", { onsubmit: run(last) },
    make("h2", { id: "dialog-title", tabindex: -1 }, title), content, alert,
    make("div", { class: "controls" }, button("Cancel", () => dialog.close()),
      actions.slice(0, -1).map(([text, action]) => button(text, run(action))), make("button", { class: "primary" }, label)));
  dialog.replaceChildren(form);
  if (!dialog.open) dialog.showModal();
  (form.querySelector("input") ?? form.querySelector("h2")).focus();
}

export function field(label, name, value, hint, more = {}) {
  return make("div", {}, make("label", {}, label, make("input", { name, value, autocomplete: "off", ...more })), hint && note(hint));
}

// Show what a plan would change. `publish` is called if the user goes on.
export async function preview(title, plan, version, publish, back) {
  const { changes, warnings } = await send("PUT", "plan", plan, { dry_run: true, if_version: version });
  const fate = (each) => (each.change === "removed" ? "stays in the history" : each.delivery === "kept" ? "is kept" : "counts from zero");
  ask(title, [
    changes.length
      ? table(["Commitment", "Change", "Its delivery"], changes.slice(0, MOST_CHANGES).map((each) => [each.name, each.change, fate(each)]))
      : make("p", {}, "No commitment changes."),
    changes.length > MOST_CHANGES && note(`${changes.length - MOST_CHANGES} more change too.`),
    warnings.map((each) => make("p", { class: "warn" }, each)),
  ], [...(back ? [["Back", back]] : []), ["Publish", publish]]);
}
