// The steps from a deal's form to its quote, its booking, its edit or its removal.

import { currentPlan, get, send } from "./api.js";
import { located } from "./deal_errors.js";
import { dailyCapOf, dealForm } from "./deal_form.js";
import { announce, ask, finish, waitFor, whenLeft, whileOpen } from "./dialog.js";
import { make } from "./dom.js";
import { FormErrors, errorsIn } from "./fields.js";
import { changeNotice, counterpart, removalNotice, whoEdited } from "./meanwhile.js";
import { place, readdress } from "./place.js";
import { propose } from "./preview.js";
import { quoted } from "./quote.js";
import { forget, keep, keptFor, newKey } from "./unpublished.js";

// An earlier release booked a deal's daily cap as a separate commitment, `oldCap`. A quote cannot
// remove a commitment, so such a cap that is to go is quoted with this bound, which has no effect.
const NO_CAP = { at_most: 1e15, hard: false };
const RESTORED = "This has what you typed earlier, which is not published. Cancel discards it.";
const CHECKING = "Checking the calendar…";

/** @typedef {import("./deal_form.js").Reading} Reading */
/** @typedef {import("./preview.js").Current} Current */
/** @typedef {import("./preview.js").Edited} Edited */

// Thrown to end a step, because someone else has changed the deal and the user must see that first.
class Overtaken extends Error {}

// The plan with `replacements` in place of the deal `old`, and of the separate commitment that may
// hold its daily cap. With no `old`, they are added at the end.
/** @type {(plan: Plan, old: Commitment | undefined, replacements: (Draft | undefined)[]) => Omit<Plan, "commitments"> & { commitments: Draft[] }} */
function planWith(plan, old, replacements) {
  const given = replacements.filter((commitment) => commitment !== undefined);
  if (!old) return { ...plan, commitments: [...plan.commitments, ...given] };
  const oldCap = dailyCapOf(old, plan);
  return { ...plan, commitments: plan.commitments.filter((other) => other !== oldCap).flatMap((other) => (other === old ? given : [other])) };
}

// Moves the service's complaints about the deal and its cap to the form's fields. A `Reading` is
// what was read from the form.
/** @type {(error: unknown, reading: Reading, commitments: Draft[]) => unknown} */
function locatedInPlan(error, { deal, cap }, commitments) {
  const pathOf = (/** @type {Draft} */ commitment) => `commitments[${commitments.indexOf(commitment)}]`;
  return located(error, deal, { deal: pathOf(deal), cap: cap && pathOf(cap) });
}

// One deal's form, from when it is opened until it is published or left. `known` has the names and
// values that sampled pages use, to suggest. `basis` is the deal as the form starts from it, and
// `key` is where this tab keeps what is typed.
class Editing {
  /** @type {Content} */
  notice;

  /**
   * @param {Site} site
   * @param {SampleValues} known
   * @param {Plan} plan
   * @param {Basis & { key?: string }} basis
   */
  constructor(site, known, plan, basis) {
    this.site = site;
    this.known = known;
    this.key = basis.key ?? newKey();
    this.isBooked = basis.isBooked;
    this.version = basis.version;
    this.form = this.formOf(basis.deal, basis.oldCap, plan);
  }

  /** @type {(deal: Partial<Commitment>, oldCap: Commitment | undefined, plan: Plan) => ReturnType<typeof dealForm>} */
  formOf(deal, oldCap, plan) {
    const form = dealForm(deal, oldCap, plan, this.known, this.site.status.cost_unit);
    for (const type of ["input", "click"]) form.node.addEventListener(type, () => this.keep()); // a click removes a condition
    return form;
  }

  keep() {
    const { deal, oldCap, changes } = this.form;
    keep({ key: this.key, deal, oldCap, isBooked: this.isBooked, version: this.version, changes: changes() });
  }

  /** @type {(isCancelled: boolean) => void} */
  leave(isCancelled) {
    if (isCancelled) forget(this.key);
    else if (Object.keys(this.form.changes()).length) announce("What you typed is kept. Open the form again to go on.");
  }

  // Ends the editing once it is published. `name` is the deal's name from now on, and is missing if
  // the deal was removed.
  /** @type {(what: string, name?: string) => Promise<void>} */
  async published(what, name) {
    forget(this.key);
    const { name: oldName, id } = this.form.deal;
    const shown = place("deal");
    // The address of a deal's page may have its name, its order number (`id`), or under `each` its
    // name with one value in brackets.
    const isOnItsPage = shown != null && (shown === oldName || shown === id || shown.startsWith(`${oldName}[`));
    if (isOnItsPage && (name !== oldName || shown === id)) {
      readdress(name ? { page: "promises", deal: name } : { page: "promises" });
      await this.site.refresh();
    }
    finish(`${what}: published.`);
  }

  // Finds the deal in a newer plan. If someone else has changed it, this puts what the user typed
  // on top of their version, and throws Overtaken.
  /** @type {(current: Current) => Promise<Commitment | undefined>} */
  async carryOver({ plan, version }) {
    if (!this.isBooked) return undefined;
    const mine = this.form;
    const deal = counterpart(mine.deal, plan.commitments);
    const oldCap = deal && dailyCapOf(deal, plan);
    if (JSON.stringify([deal, oldCap]) === JSON.stringify([mine.deal, mine.oldCap])) {
      this.version = version;
      return deal;
    }
    const who = await whileOpen(whoEdited([mine.deal.name, mine.oldCap?.name, deal?.name], this.version));
    this.version = version;
    this.isBooked = Boolean(deal);
    this.form = deal ? this.formOf(deal, oldCap, plan) : this.formOf(mine.deal, mine.oldCap, plan);
    this.form.fill(mine.changes());
    this.notice = deal ? changeNotice(mine, this.form, who) : removalNotice(mine.deal.name, who);
    this.keep();
    throw new Overtaken();
  }

  // The plan as the form would leave it. If the form finds errors, the service is asked for the rest, so that all are shown at once.
  /** @type {(current: Current) => Promise<Edited & { reading: Reading }>} */
  async edited(current) {
    const old = await this.carryOver(current);
    const reading = this.form.read(planWith(current.plan, old, []).commitments);
    const plan = planWith(current.plan, old, [reading.deal, reading.cap]);
    const explain = (/** @type {unknown} */ error) => locatedInPlan(error, reading, plan.commitments);
    if (!reading.errors.length) return { plan, subject: reading.deal.name, explain, reading };
    const refusal = await whileOpen(send("PUT", "plan", plan, { dry_run: true })).then(() => new FormErrors([]), explain);
    throw new FormErrors([...reading.errors, ...errorsIn(refusal)]);
  }

  // Goes back to the form for an error that the user can mend there. Any other is thrown again, to
  // be shown in the present step.
  /** @type {(error: unknown) => void} */
  recover(error) {
    if (error instanceof Overtaken) this.show();
    else if (error instanceof FormErrors && !this.form.node.isConnected) this.show(error);
    else throw error;
  }

  /** @type {(what: string, edit: (current: Current) => Promise<Edited>) => Promise<void>} */
  propose(what, edit) {
    return propose({
      title: `Preview: ${what.toLowerCase()}`,
      edit,
      onpublished: ({ subject }) => this.published(what, subject),
      back: () => this.show(),
      onerror: (error) => this.recover(error),
    });
  }

  book() {
    return this.propose(this.isBooked ? "Edit" : "Booking", (current) => this.edited(current));
  }

  remove() {
    return this.propose("Removal", async (current) => ({ plan: planWith(current.plan, await this.carryOver(current), []) }));
  }

  // Asks for a quote. The service quotes each commitment in place of the one with the same name, so
  // the old names are sent.
  async quote() {
    const { reading } = await this.edited(await whileOpen(currentPlan()));
    const { deal } = reading;
    const { oldCap } = this.form;
    const isCapReplaced = deal.daily_cap != null;
    const cap = oldCap && !isCapReplaced && { ...reading.cap ?? { ...oldCap, ...NO_CAP }, name: oldCap.name };
    const body = { commitment: { ...deal, name: this.isBooked ? this.form.deal.name : deal.name }, alongside: cap ? [cap] : [] };
    const reply = await whileOpen(send("POST", "quote", body)).catch((error) => { throw located(error, deal, { deal: "commitment", cap: "alongside[0]" }); });
    ask(`Quote for ${deal.name}`, quoted(/** @type {Quote} */ (reply), deal), [["Back", () => this.show()], [this.isBooked ? "Preview" : "Book", () => this.book(), CHECKING]]);
  }

  /** @type {(error?: unknown) => void} */
  show(error) {
    /** @type {Action} */
    const quoting = ["Quote", () => this.quote().catch((failure) => this.recover(failure)), "Working out the quote…"];
    /** @type {Action[]} */
    const actions = this.isBooked
      ? [["Remove", () => this.remove(), CHECKING], quoting, ["Preview", () => this.book(), CHECKING]]
      : [["Book without a quote", () => this.book(), CHECKING], quoting];
    ask(titleOf(this.isBooked ? this.form.deal.name : undefined), [this.notice, this.form.node], actions, { error, checksItself: true });
  }
}

/** @type {(name?: string) => string} */
const titleOf = (name) => (name ? `Edit ${name}` : "Quote a deal");

// Opens the form for the deal with this `name`, or with none, for a new deal.
/** @type {(site: Site, name?: string) => Promise<void>} */
export async function editDeal(site, name) {
  const [current, known] = await waitFor(titleOf(name), "Reading the sample…", Promise.all([currentPlan(), get("sample/values")]));
  const { plan, version } = current;
  const old = plan.commitments.find((other) => other.name === name);
  if (name && !old) throw new Error(`${name} is no longer in the plan`);
  /** @type {Basis} */
  const basis = old
    ? { deal: old, oldCap: dailyCapOf(old, plan), isBooked: true, version }
    : { deal: { count: plan.receipts ? "observed" : "predicted" }, isBooked: false, version };
  const kept = keptFor(old);
  const editing = new Editing(site, known, plan, kept ?? basis);
  whenLeft((isCancelled) => editing.leave(isCancelled));
  if (kept) {
    editing.form.fill(kept.changes);
    editing.notice = make("p", { class: "notice" }, RESTORED);
  }
  await editing.carryOver(current).then(() => editing.show(), (error) => editing.recover(error));
}
