// What a customer owes, as a page that prints well.

import { get } from "./api.js";
import {
  chosenCurrency, currencyFilter, customerFilter, dayFilter, isolated, linesTable, Reading, readCustomers, refusal, saveButtons, totalLine,
} from "./bill.js";
import { dayName, dayOf, daysAfter, lastDayOf } from "./dates.js";
import { make, note } from "./dom.js";
import { working } from "./fields.js";
import { go, place } from "./place.js";
import { number } from "./words.js";

/** @typedef {{ customer: string, from: string, to: string, currency?: string }} StatementQuery */

const MOST_LINES = 500; // when no customer is chosen; a chosen customer's lines are all shown
// A `Reading` holds the latest answer or error of a request. `place` reads the page's address.
/** @type {Reading<Bill>} */
const statement = new Reading();

/** @type {(site: Site) => StatementQuery} */
function queryOf(site) {
  // As "YYYY-MM-", from the day before the first of this month.
  const lastMonth = daysAfter(`${dayOf(site.status.time).slice(0, 8)}01`, -1).slice(0, 8);
  return { customer: place("customer") ?? "", from: place("from") ?? `${lastMonth}01`, to: place("to") ?? "", ...chosenCurrency() };
}

/** @type {(query: StatementQuery, isReady: boolean) => HTMLElement} */
function tools(query, isReady) {
  const { customer, from, to } = query;
  const show = (/** @type {Partial<StatementQuery>} */ change) => go({ page: "statements", customer, from, to, ...change });
  return make("div", { class: "controls filters", "data-key": "tools" },
    customerFilter(customer, (other) => show({ customer: other })),
    dayFilter("Ended from", from, (day) => show({ ...query, from: day })),
    dayFilter("Ended up to", to, (day) => show({ ...query, to: day })),
    currencyFilter(customer, show),
    saveButtons("statement", query, isReady));
}

// A day in words. The address may give a time, or a date in another form, and that is shown
// unchanged.
/** @type {(day: string) => string} */
const longDay = (day) => (/^\d{4}-\d\d-\d\d$/.test(day) ? dayName(day, { dateStyle: "long" }) : day);

// The sentence that says which dates a statement covers. With no `to` they run up to today, or
// further if a line from another time zone ended on a later date.
/** @type {(site: Site, query: StatementQuery, lines: BillLine[]) => string} */
function coverage(site, { from, to }, lines) {
  const days = [dayOf(site.status.time), ...lines.map((line) => lastDayOf(line.end))];
  const last = to || days.sort()[days.length - 1];
  return `Periods and flights that ended ${from ? `from ${longDay(from)} ` : ""}up to ${longDay(last)}. Dates are in ${site.plan.timezone}.`;
}

/** @type {(site: Site, query: StatementQuery, bill: Bill) => HTMLElement} */
function sheet(site, query, bill) {
  const { lines } = bill;
  const shown = query.customer ? lines : lines.slice(0, MOST_LINES);
  return make("section", { id: "statement", class: "card bill" },
    make("h2", {}, "Statement for ", isolated(query.customer || "all customers")),
    note(coverage(site, query, lines)),
    lines.length
      ? linesTable(bill, shown, site.plan.timezone)
      : make("p", {}, "Nothing has ended in this time. A deal with a rate or a fee gets a line when its period or flight ends."),
    shown.length < lines.length && note(`The other ${number(lines.length - shown.length)} lines are in the total and in the CSV. Choose a customer to see all of theirs.`),
    totalLine(bill));
}

/** @type {Page} */
export const statementsPage = {
  // `slowToo` is true when what seldom changes is due to be read again.
  async read(site, slowToo) {
    await Promise.all([slowToo && readCustomers(), statement.read(slowToo, () => get("statement", queryOf(site)))]);
  },

  draw(site) {
    const query = queryOf(site);
    const { current } = statement;
    if (!current) return [tools(query, false), working("Adding up…")];
    if (!current.answer) return [tools(query, false), refusal(current.error, { page: "statements", ...query })];
    return [tools(query, true), sheet(site, query, current.answer)];
  },
};
