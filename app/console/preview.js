// Show what an edit of the plan would do, and publish it if the user goes on.

import { Refusal, currentPlan, send } from "./api.js";
import { ask, whileOpen } from "./dialog.js";
import { make, note, table } from "./dom.js";
import { termFigures } from "./terms.js";

const MOST_CHANGES = 30;
const MOST_TRIES = 5; // at one step, while others keep changing the plan
const CHANGED = "Nothing is published yet. Someone changed the plan meanwhile, so check what your edit does now.";

/** @typedef {{ plan: Plan, version: number }} Current */
// An edited plan. `subject` names the deal that was edited. `explain` turns the service's refusal
// of the plan into errors for a form's fields.
/** @typedef {{ plan: object, subject?: string, explain?: (error: unknown) => unknown }} Edited */
// An edit to propose. `edit` makes the change on whatever plan is in force. `onerror` may show a
// failure somewhere other than in the present step.
/**
 * @typedef {object} Proposal
 * @property {string} title
 * @property {(current: Current) => Edited | Promise<Edited>} edit
 * @property {(edited: Edited) => unknown} onpublished
 * @property {() => void} [back]
 * @property {(error: unknown) => void} [onerror]
 */
// An edited plan, with the `reply` to its dry run against that `version` of the plan.
/** @typedef {Edited & { version: number, reply: Preview }} Tried */

// Splits the warnings into those about the edit, and those about commitments that it does not
// touch.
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

// What becomes of a changed commitment's delivery so far.
/** @type {(change: PlanChange) => string} */
function fate({ change, delivery }) {
  if (change === "removed") return "stays in the history";
  return delivery === "kept" ? "is kept" : "counts from zero";
}

// What a preview says that an edit does. `subject` names the deal that is being booked or edited.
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

// Previews a whole plan, which unlike an edit cannot be applied again to a newer plan. `publish` is
// called if the user goes on.
/** @type {(title: string, plan: object, version: number, publish: () => Promise<void>, back?: () => void) => Promise<void>} */
export async function preview(title, plan, version, publish, back) {
  const reply = await whileOpen(send("PUT", "plan", plan, { dry_run: true, if_version: version }));
  /** @type {Action[]} */
  const retreat = back ? [["Back", () => back()]] : [];
  ask(title, effectsOf(/** @type {Preview} */ (reply)), [...retreat, ["Publish", publish]]);
}

/** @type {(error: unknown) => boolean} */
const isStale = (error) => error instanceof Refusal && error.status === 409;

// Repeat a step for as long as it finds that the plan has changed under it.
/** @type {<Answer>(step: (isRepeat: boolean) => Promise<Answer>) => Promise<Answer>} */
async function onLatestPlan(step) {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    try {
      return await step(tries > 0);
    } catch (error) {
      if (!isStale(error)) throw error;
    }
  }
  throw new Error("The plan keeps changing, so nothing was published. Try again in a moment.");
}

/** @type {(proposal: Proposal) => Promise<Tried>} */
async function tryOut({ edit }) {
  const current = await whileOpen(currentPlan());
  const edited = await edit(current);
  try {
    const reply = await whileOpen(send("PUT", "plan", edited.plan, { dry_run: true, if_version: current.version }));
    return { ...edited, version: current.version, reply: /** @type {Preview} */ (reply) };
  } catch (error) {
    throw edited.explain?.(error) ?? error;
  }
}

// The part of a preview that the user agrees to, as text for comparing. What is owed is left out,
// since it grows with every page.
/** @type {(tried: Tried) => string} */
const gistOf = ({ reply, subject }) => JSON.stringify([reply.changes, reply.edits, reply.currency, sortedWarnings(reply, subject).ofEdit]);

// Publishes the edit that the user has seen. If the plan has changed meanwhile and that changes the
// preview, the new preview is shown instead.
/** @type {(proposal: Proposal, seen: Tried) => Promise<unknown>} */
const publishSeen = (proposal, seen) => onLatestPlan(async (isRepeat) => {
  const tried = isRepeat ? await tryOut(proposal) : seen;
  if (gistOf(tried) !== gistOf(seen)) return showTried(proposal, tried, CHANGED);
  await send("PUT", "plan", tried.plan, { if_version: tried.version });
  return proposal.onpublished(tried);
});

/** @type {(proposal: Proposal, tried: Tried, notice?: string) => void} */
function showTried(proposal, tried, notice) {
  const { title, back, onerror } = proposal;
  /** @type {Action[]} */
  const retreat = back ? [["Back", () => back()]] : [];
  const content = [notice && make("p", { class: "notice", role: "alert" }, notice), effectsOf(tried.reply, tried.subject)];
  ask(title, content, [...retreat, ["Publish", () => publishSeen(proposal, tried).catch(onerror)]]);
}

// Preview an edit, and carry it over to any plan that someone else publishes before the user goes on.
/** @type {(proposal: Proposal) => Promise<void>} */
export function propose(proposal) {
  return onLatestPlan(() => tryOut(proposal)).then((tried) => showTried(proposal, tried), proposal.onerror);
}
