// What someone else did to a deal while its form was open.

import { get } from "./api.js";
import { make } from "./dom.js";

const AUDIT_SEARCHED = 200; // entries

/** @typedef {ReturnType<typeof import("./deal_form.js").dealForm>} DealForm */

// Finds the same deal among others: by its `id`, the order number, which survives a change of
// name, or else by its name.
/** @type {<Deal extends Partial<Commitment>>(deal: Partial<Commitment>, among: Deal[]) => Deal | undefined} */
export const counterpart = (deal, among) => among.find(({ id }) => id && id === deal.id) ?? among.find(({ name }) => name === deal.name);

// Who has edited the commitments with these names since a version of the plan.
/** @type {(names: (string | undefined)[], version: number) => Promise<string>} */
export async function whoEdited(names, version) {
  const { audit } = await get("audit", { limit: AUDIT_SEARCHED });
  const since = audit.filter((entry) => entry.version > version).reverse();
  const theirs = since.filter((entry) => entry.edits.some(({ commitment }) => commitment && names.includes(commitment)));
  // The audit keeps only the first edits of a large change. So if no entry names the deal, any
  // entry that was cut short may be the one.
  const editors = (theirs.length ? theirs : since.filter((entry) => entry.left_out)).map(({ who }) => who);
  return new Intl.ListFormat("en-GB", { type: theirs.length ? "conjunction" : "disjunction" }).format(new Set(editors)) || "someone else";
}

/** @type {(name: unknown, who: string) => HTMLElement} */
export const removalNotice = (name, who) => make("p", { class: "notice", role: "alert" },
  `${name} was removed or renamed by ${who} while you were editing. If you go on, you book it as a new deal.`);

// `mine` is the form that the user typed into, and `theirs` is that of the deal as it now is.
/** @type {(mine: DealForm, theirs: DealForm, who: string) => HTMLElement} */
export function changeNotice(mine, theirs, who) {
  const typed = mine.changes();
  const changed = Object.entries(theirs.original).filter(([name, text]) => text !== mine.original[name]);
  const lines = changed.map(([name, text]) => {
    const { label, value } = theirs.inWords(name, text);
    const clashes = name in typed && typed[name] !== text;
    const yours = clashes && make("strong", {}, ` The form still has yours: ${theirs.inWords(name, typed[name]).value}.`);
    return make("li", {}, `${label} is now ${value}.`, yours);
  });
  if (JSON.stringify(mine.deal.rate_changes) !== JSON.stringify(theirs.deal.rate_changes)) lines.push(make("li", {}, "The later changes of its rate are different."));
  return make("div", { class: "notice", role: "alert" },
    make("p", {}, `${mine.deal.name} was changed by ${who} while you were editing. The form now has those changes, and yours on top.`),
    make("ul", {}, lines));
}
