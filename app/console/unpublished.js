// What was typed into deals' forms and is not published yet. This tab keeps it, through a reload too.

import { counterpart } from "./meanwhile.js";

const PREFIX = "unpublished ";

// The deal that a form started from, with the `changes` typed since and their `key` in the storage.
/** @typedef {Basis & { key: string, changes: FormValues }} Unpublished */

export const newKey = () => `${PREFIX}${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
/** @type {(key: string) => void} */
export const forget = (key) => sessionStorage.removeItem(key);

/** @type {(typed: Unpublished) => void} */
export function keep(typed) {
  if (Object.keys(typed.changes).length) sessionStorage.setItem(typed.key, JSON.stringify(typed));
  else forget(typed.key);
}

// What was typed for this deal and not published. With no `deal`, it is what was typed for a new
// one.
/** @type {(deal?: Commitment) => Unpublished | undefined} */
export function keptFor(deal) {
  /** @type {Unpublished[]} */
  const all = Object.keys(sessionStorage).filter((key) => key.startsWith(PREFIX)).map((key) => JSON.parse(sessionStorage[key]));
  return all.find((typed) => (deal ? typed.isBooked && counterpart(typed.deal, [deal]) : !typed.isBooked));
}
