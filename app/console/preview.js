// Show what an edit of the plan would do, and publish it if the user goes on.

import { send } from "./api.js";
import { ask, whileOpen } from "./dialog.js";
import { make, note, table } from "./dom.js";
import { termFigures } from "./terms.js";

const MOST_CHANGES = 30;

// Those that bear on the edit, and those that stand against commitments which it leaves alone.
/** @type {(reply: Preview, subject?: string) => { ofEdit: string[], ofOthers: string[] }} */
function sortedWarnings({ changes, warnings, warning_details: details }, subject) {
  if (!details) return { ofEdit: warnings, ofOthers: [] }; // from a host that is not upgraded yet
  const edited = new Set([subject, ...changes.map(({ name }) => name)]);
  const others = details.filter(({ commitments }) => commitments.length && !commitments.some((name) => edited.has(name)));
  return {
    ofEdit: details.filter((warning) => !others.includes(warning)).map(({ text }) => text),
    ofOthers: others.map(({ text }) => text),
  };
}

/** @type {(change: PlanChange) => string} */
function fate({ change, delivery }) {
  if (change === "removed") return "stays in the history";
  return delivery === "kept" ? "is kept" : "counts from zero";
}

// `subject` names the deal that is being booked or edited.
/** @type {(reply: Preview, subject?: string) => Content} */
export function effectsOf(reply, subject) {
  const { changes, edits, owed } = reply;
  const deal = reply.commitments.find(({ name }) => name === subject);
  const { ofEdit, ofOthers } = sortedWarnings(reply, subject);
  return [
    deal && termFigures(deal, reply),
    ofEdit.map((text) => make("p", { class: "warn" }, text)),
    changes.length
      ? table(["Commitment", "Change", "Its delivery"], changes.slice(0, MOST_CHANGES).map((entry) => [entry.name, entry.change, fate(entry)]))
      : make("p", {}, "No commitment changes."),
    changes.length > MOST_CHANGES && note(`${changes.length - MOST_CHANGES} more change too.`),
    edits.slice(0, MOST_CHANGES).map((edit) => note(edit.text)),
    owed?.slice(0, MOST_CHANGES).map((row) => make("p", {}, row.text)),
    owed && owed.length > MOST_CHANGES && note(`What ${owed.length - MOST_CHANGES} more customers owe changes too.`),
    ofOthers.length > 0 && make("details", { class: "faint" },
      make("summary", {}, `${ofOthers.length} ${ofOthers.length > 1 ? "warnings" : "warning"} about other deals`),
      make("ul", {}, ofOthers.map((text) => make("li", {}, text)))),
  ];
}

// `publish` is called if the user goes on.
/** @type {(title: string, plan: object, version: number, publish: () => Promise<void>, back?: () => void, subject?: string) => Promise<void>} */
export async function preview(title, plan, version, publish, back, subject) {
  const reply = await whileOpen(send("PUT", "plan", plan, { dry_run: true, if_version: version }));
  /** @type {Action[]} */
  const retreat = back ? [["Back", () => back()]] : [];
  ask(title, effectsOf(/** @type {Preview} */ (reply), subject), [...retreat, ["Publish", publish]]);
}
