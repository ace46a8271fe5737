// What a customer owes, as a page that prints well.

import { download, get } from "./api.js";
import { dayName, dayOf, daysAfter } from "./dates.js";
import { guarded } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { filter, working } from "./fields.js";
import { go, place } from "./place.js";
import { dates, exactly, money, number } from "./words.js";

/** @typedef {{ customer: string, from: string, to: string }} StatementQuery */

const MOST_LINES = 500; // of all customers together; one customer's are all shown
/** @type {{ key: string, statement: Statement | null, error: string, customers: Set<string | null> }} */
const loaded = { key: "", statement: null, error: "", customers: new Set() };

/** @type {(site: Site) => StatementQuery} */
function queryOf(site) {
  const lastMonth = daysAfter(`${dayOf(site.status.time).slice(0, 8)}01`, -1).slice(0, 8);
  return { customer: place("customer") ?? "", from: place("from") ?? `${lastMonth}01`, to: place("to") ?? "" };
}

/** @type {(site: Site, query: StatementQuery, isReady: boolean) => HTMLElement} */
function tools(site, query, isReady) {
  /** @type {(key: keyof StatementQuery) => (value: string) => void} */
  const set = (key) => (value) => go({ page: "statements", ...query, [key]: value });
  const names = new Set([query.customer, ...loaded.customers, ...site.plan.commitments.map((deal) => deal.customer)].flatMap((name) => name || []));
  /** @type {(label: string, key: "from" | "to") => HTMLElement} */
  const day = (label, key) => make("label", { class: "faint" }, label,
    make("input", { type: "date", value: query[key], onchange: ({ target }) => !target.value.startsWith("0") && set(key)(target.value) })); // not while a year is half typed
  return make("div", { class: "controls filters", "data-key": "tools" },
    filter("Customer", [["", "all"], ...[...names].sort().map((name) => [name, name])], query.customer, set("customer")),
    day("Ended from", "from"), day("Ended up to", "to"),
    button("Download CSV", guarded(() => download("statement", query)), { disabled: !isReady }),
    button("Print", () => print(), { class: "primary", disabled: !isReady }));
}

/** @type {(site: Site, query: StatementQuery, statement: Statement) => HTMLElement} */
function sheet(site, query, { currency, total, lines }) {
  const long = (/** @type {string} */ day) => dayName(day, { dateStyle: "long" });
  const shown = query.customer ? lines : lines.slice(0, MOST_LINES);
  const cells = (/** @type {StatementLine} */ line) => [
    [line.name, note([!query.customer && line.customer, line.id, line.signal].filter(Boolean).join(", "))],
    dates(line, { year: true }), exactly(line.delivered), exactly(line.billable),
    `${money(line.rate)}${line.per === 1 ? "" : ` per ${exactly(Number(line.per))}`}`, money(line.amount),
  ];
  return make("section", { id: "statement", class: "card" },
    make("h2", {}, `Statement for ${query.customer || "all customers"}`),
    note(`Periods and flights that ended ${query.from ? `from ${long(query.from)} ` : ""}up to ${long(query.to || dayOf(site.status.time))}. Dates are in ${site.plan.timezone}.`),
    lines.length
      ? table(["Deal", "Dates", "Delivered", "Billable", "Rate", currency ? `Amount in ${currency}` : "Amount"], shown.map(cells))
      : make("p", {}, "Nothing has ended in this time. A deal with a rate gets a line when its period or flight ends."),
    shown.length < lines.length && note(`The other ${number(lines.length - shown.length)} lines are in the total and in the CSV. Choose a customer to see all of theirs.`),
    make("p", { id: "total", class: "value" }, `Total: ${money(total, currency)}`));
}

/** @type {Page} */
export const statementsPage = {
  async read(site, slowToo) {
    const query = queryOf(site);
    const key = JSON.stringify(query);
    if (key === loaded.key && !slowToo) return;
    const result = await get("statement", query).then((statement) => ({ statement, error: "" }), (error) => ({ statement: null, error: error.message }));
    if (key === JSON.stringify(queryOf(site))) Object.assign(loaded, result, { key });
    for (const line of result.statement?.lines ?? []) loaded.customers.add(line.customer);
  },

  draw(site) {
    const query = queryOf(site);
    const isCurrent = loaded.key === JSON.stringify(query);
    return [
      tools(site, query, isCurrent && !loaded.error),
      !isCurrent ? working("Adding up…") : loaded.statement ? sheet(site, query, loaded.statement) : make("p", { class: "card bad", role: "alert" }, loaded.error),
    ];
  },
};
