// The steps from a deal's form to its quote, its booking, its edit or its removal.

import { currentPlan, get, send } from "./api.js";
import { quoted } from "./deal.js";
import { located } from "./deal_errors.js";
import { dailyCapOf, dealForm } from "./deal_form.js";
import { ask, finish, waitFor, whileOpen } from "./dialog.js";
import { FormErrors, errorsIn } from "./fields.js";
import { preview } from "./preview.js";

const NO_CAP = { at_most: 1e15, hard: false };
const CHECKING = "Checking the calendar…";

/** @typedef {import("./deal_form.js").Reading} Reading */

// The plan with these commitments in place of a deal and its second commitment, or with no `old` deal at its end.
/** @type {(plan: Plan, old: Commitment | undefined, replacements: (Draft | undefined)[]) => Omit<Plan, "commitments"> & { commitments: Draft[] }} */
function planWith(plan, old, replacements) {
  const given = replacements.filter((commitment) => commitment !== undefined);
  if (!old) return { ...plan, commitments: [...plan.commitments, ...given] };
  const oldCap = dailyCapOf(old, plan);
  return { ...plan, commitments: plan.commitments.filter((other) => other !== oldCap).flatMap((other) => (other === old ? given : [other])) };
}

/** @type {(error: unknown, reading: Reading, commitments: Draft[]) => unknown} */
function locatedInPlan(error, { deal, cap }, commitments) {
  const pathOf = (/** @type {Draft} */ commitment) => `commitments[${commitments.indexOf(commitment)}]`;
  return located(error, deal, { deal: pathOf(deal), cap: cap && pathOf(cap) });
}

// With no `name`, a new deal.
/** @type {(site: Site, name?: string) => Promise<void>} */
export async function editDeal(site, name) {
  const title = name ? `Edit ${name}` : "Quote a deal";
  const [{ plan, version }, known] = await waitFor(title, "Reading the sample…", Promise.all([currentPlan(), get("sample/values")]));
  const old = plan.commitments.find((other) => other.name === name);
  if (name && !old) throw new Error(`${name} is no longer in the plan`);
  const form = dealForm(old ?? { count: plan.receipts ? "observed" : "predicted" }, plan, known, site.status.cost_unit);

  // If the form finds errors, the service is asked for the rest, so that all are shown at once.
  /** @type {() => Promise<Reading>} */
  async function read() {
    const reading = form.read(planWith(plan, old, []).commitments);
    if (!reading.errors.length) return reading;
    const edited = planWith(plan, old, [reading.deal, reading.cap]);
    const refusal = await whileOpen(send("PUT", "plan", edited, { dry_run: true })).then(() => new FormErrors([]), (error) => error);
    throw new FormErrors([...reading.errors, ...errorsIn(locatedInPlan(refusal, reading, edited.commitments))]);
  }

  /** @type {(done: string, reading?: Reading) => Promise<void>} */
  async function propose(done, reading) {
    const edited = planWith(plan, old, [reading?.deal, reading?.cap]);
    const publish = async () => {
      await send("PUT", "plan", edited, { if_version: version });
      finish(`${done}: published.`);
    };
    try {
      await preview(`Preview: ${done.toLowerCase()}`, edited, version, publish, show, reading?.deal.name);
    } catch (error) {
      const placed = reading ? locatedInPlan(error, reading, edited.commitments) : error;
      if (form.node.isConnected) throw placed;
      show(placed);
    }
  }

  const book = async () => propose(old ? "Edit" : "Booking", await read());

  // What is quoted takes the place of the commitments with the same names.
  async function quote() {
    const { deal, cap: editedCap } = await read();
    const isCapReplaced = deal.daily_cap != null;
    const cap = form.oldCap && !isCapReplaced && { ...editedCap ?? { ...form.oldCap, ...NO_CAP }, name: form.oldCap.name };
    const body = { commitment: { ...deal, name: old?.name ?? deal.name }, alongside: cap ? [cap] : [] };
    const reply = await whileOpen(send("POST", "quote", body)).catch((error) => { throw located(error, deal, { deal: "commitment", cap: "alongside[0]" }); });
    ask(`Quote for ${deal.name}`, quoted(/** @type {Quote} */ (reply), deal), [["Back", () => show()], [old ? "Preview" : "Book", book, CHECKING]]);
  }

  /** @type {(error?: unknown) => void} */
  function show(error) {
    /** @type {Action} */
    const quoting = ["Quote", quote, "Working out the quote…"];
    /** @type {Action[]} */
    const actions = old ? [["Remove", () => propose("Removal"), CHECKING], quoting, ["Preview", book, CHECKING]] : [["Book without a quote", book, CHECKING], quoting];
    ask(title, form.node, actions, { error, checksItself: true });
  }
  show();
}
