// What statements and invoices share: their controls, and a sheet of lines that prints well.

import { download, get, Refusal } from "./api.js";
import { dayOf, isMidnight, lastDayOf } from "./dates.js";
import { guarded } from "./dialog.js";
import { button, make, note } from "./dom.js";
import { filter } from "./fields.js";
import { link, place } from "./place.js";
import { asSentence, exactly, messageOf, money } from "./words.js";

const HEADERS = ["Deal", "Dates", "Ordered", "Delivered", "Billable", "Price", "Amount"];
const SHORT = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year: "numeric" });
/** @type {Map<string, Intl.DateTimeFormat>} */
const clocks = new Map();
/** @type {Customers} */
let known = { customers: [], currencies: [] };

// A browser names a PDF after the title, and puts that at the top of each printed page.
const usualTitle = document.title;
addEventListener("beforeprint", () => { document.title = document.querySelector(".bill h2")?.textContent ?? usualTitle; });
addEventListener("afterprint", () => { document.title = usualTitle; });

/**
 * The service's answer for the page's present address. An answer that arrives after the address has
 * changed is dropped.
 * @template Answer
 */
export class Reading {
  /** @type {{ address: string, answer?: Answer, error?: unknown } | null} */
  #latest = null;

  /**
   * @param {boolean} again Whether to ask even if there is an answer.
   * @param {() => Promise<Answer>} ask
   */
  async read(again, ask) {
    if (this.current && !again) return;
    const address = location.search;
    const result = await ask().then((answer) => ({ answer }), (error) => ({ error }));
    if (address === location.search) this.#latest = { address, ...result };
  }

  get current() {
    return this.#latest?.address === location.search ? this.#latest : null;
  }

  forget() {
    this.#latest = null;
  }
}

export async function readCustomers() {
  known = await get("customers");
}

// An empty currency stands for the lines that have none, so it is not the same as no choice.
/** @type {() => { currency?: string }} */
export function chosenCurrency() {
  const currency = place("currency");
  return currency === null ? {} : { currency };
}

/** @type {(customer: string) => string[]} */
function currenciesOf(customer) {
  const { currencies } = known.customers.find((other) => other.name === customer) ?? known;
  return currencies.map((currency) => currency ?? "");
}

/** @type {(customer: string, onpick: (customer: string) => void) => HTMLElement} */
export function customerFilter(customer, onpick) {
  const names = new Set([customer, ...known.customers.map((other) => other.name)].filter(Boolean));
  return filter("Customer", [["", "all"], ...[...names].sort().map((name) => [name, name])], customer, onpick);
}

// The control for choosing a currency, or null if there is only one.
/** @type {(customer: string, onpick: (choice: { currency?: string }) => void) => Content} */
export function currencyFilter(customer, onpick) {
  const chosen = chosenCurrency();
  const currencies = new Set([...currenciesOf(customer), ...Object.values(chosen)]);
  if (currencies.size < 2) return null;
  const options = [...currencies].map((currency) => [JSON.stringify({ currency }), currency || "no currency"]);
  return filter("Currency", [["{}", "any"], ...options], JSON.stringify(chosen), (choice) => onpick(JSON.parse(choice)));
}

/** @type {(label: string, day: string, onpick: (day: string) => void) => HTMLElement} */
export function dayFilter(label, day, onpick) {
  /** @type {Handlers["onchange"]} */
  const onchange = ({ target }) => {
    const isHalfTyped = target.value.startsWith("0"); // the year 2036 begins as 0002
    if (!isHalfTyped) onpick(target.value);
  };
  return make("label", { class: "faint" }, label, make("input", { type: "date", value: day, onchange }));
}

/** @type {(path: string, query: Query, isReady: boolean) => Content} */
export const saveButtons = (path, query, isReady) => [
  button("Download CSV", guarded(() => download(path, query)), { disabled: !isReady }),
  button("Print", () => print(), { class: "primary", disabled: !isReady }),
];

// Says why there is no bill. If the reason is that its lines are in several currencies, it links to
// the bill in each.
/** @type {(error: unknown, address: Record<string, string>) => HTMLElement} */
export function refusal(error, address) {
  if (!(error instanceof Refusal && error.mistake?.path === "currency")) {
    return make("p", { class: "card bad", role: "alert" }, asSentence(messageOf(error)));
  }
  const choices = currenciesOf(address.customer).map((currency) => link(currency || "No currency", { ...address, currency }));
  return make("section", { id: "currencies", class: "card" },
    make("p", {}, "The lines are in several currencies, which cannot be added up. Choose one."),
    make("ul", {}, choices.map((choice) => make("li", {}, choice))));
}

// Wraps a user's text, so that text that is written from right to left cannot reorder the text
// around it.
/** @type {(text: string) => HTMLElement} */
export const isolated = (text) => make("bdi", {}, text);

// A time is shown as the service wrote it, with no change of zone, since each line of a bill keeps
// the time zone that the plan had on its dates.
/** @type {(iso: string, day: string) => string} */
const timeText = (iso, day) => SHORT.format(new Date(day)) + (isMidnight(iso) ? "" : `, ${iso.slice(11, 16)}`);
/** @type {(iso: string) => string} */
export const dayText = (iso) => SHORT.format(new Date(dayOf(iso)));
/** @type {(end: string) => string} */
export const endText = (end) => timeText(end, lastDayOf(end));

// A note of a time's UTC offset, if the time was written in a zone that the plan no longer has.
// Otherwise it is empty.
/** @type {(iso: string, timeZone: string) => string} */
export function otherZone(iso, timeZone) {
  // The Swedish format is 2026-03-01 08:00, which can be compared with ISO text.
  const clock = clocks.get(timeZone) ?? new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" });
  clocks.set(timeZone, clock);
  return clock.format(new Date(iso)) === iso.slice(0, 16).replace("T", " ") ? "" : ` (UTC${iso.slice(-6)})`;
}

/** @type {(line: Span) => string[]} */
function edgesOf({ start, end }) {
  if (dayOf(start) === dayOf(end)) return [`${dayText(start)},`, `${start.slice(11, 16)} to ${end.slice(11, 16)}`];
  const first = timeText(start, dayOf(start));
  const last = endText(end);
  return first === last ? [first] : [`${first} to`, last];
}

/** @type {(line: Span, timezone: string) => Content} */
function datesOf(line, timezone) {
  return [edgesOf(line).map((part) => [make("span", { class: "unbroken" }, part), " "]), otherZone(line.end, timezone)];
}

/** @type {(line: BillLine) => Content} */
function priceOf({ rate, per, fee }) {
  const basis = [fee && "fee", per !== 1 && `per ${exactly(Number(per))}`].filter(Boolean).join(" ");
  return [money(fee ?? rate), basis && note(basis)];
}

// Each line gets its own `tbody`, with its note, so that no page break comes between the two.
/** @type {(line: BillLine, withCustomer: boolean, timezone: string) => HTMLElement} */
function rowsOf(line, withCustomer, timezone) {
  const details = [withCustomer && line.customer, line.id, line.signal].flatMap((text) => text || []);
  const deal = [
    isolated(line.name),
    note(details.map((text, place) => [place > 0 && ", ", isolated(text)])),
    line.adjusts && note("Adjusts ", link(`invoice ${line.adjusts}`, { page: "invoices", number: String(line.adjusts) })),
  ];
  const units = [line.ordered, line.delivered, line.billable].map(exactly);
  const cells = [deal, datesOf(line, timezone), ...units, priceOf(line), money(line.amount)];
  return make("tbody", {},
    make("tr", {}, cells.map((cell, place) => make("td", { "data-label": HEADERS[place] }, cell))),
    line.note && make("tr", { class: "remark" }, make("td", { colspan: HEADERS.length, class: "faint" }, line.note)));
}

/** @type {(bill: Bill, lines: BillLine[], timezone: string) => HTMLElement} */
export function linesTable({ customer, currency }, lines, timezone) {
  const headers = HEADERS.map((text) => (text === "Amount" && currency ? `Amount in ${currency}` : text));
  return make("table", {},
    make("thead", {}, make("tr", {}, headers.map((text) => make("th", { scope: "col" }, text)))),
    lines.map((line) => rowsOf(line, !customer, timezone)));
}

/** @type {(bill: Bill) => HTMLElement} */
export const totalLine = ({ total, currency }) => make("p", { id: "total", class: "value" }, `Total: ${money(total, currency)}`);
