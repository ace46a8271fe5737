// List the invoices, preview and issue the next one, and show one as a page that prints well.

import { get, Refusal, send } from "./api.js";
import {
  chosenCurrency, currencyFilter, customerFilter, dayFilter, dayText, endText, isolated, linesTable, otherZone, Reading, readCustomers,
  refusal, saveButtons, totalLine,
} from "./bill.js";
import { announce } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { working } from "./fields.js";
import { go, link, place } from "./place.js";
import { messageOf, money, number } from "./words.js";

// What an invoice is asked for: a customer's deliveries up to the day `to`, in one currency.
/** @typedef {{ customer: string, to: string, currency?: string }} Order */

const MOST_LISTED = 200; // when no customer is chosen; a chosen customer's invoices are all listed
// A `Reading` holds the latest answer or error of a request. `place` reads the page's address.
/** @type {Reading<Invoice[]>} */
const listed = new Reading();
/** @type {Reading<Invoice>} */
const shown = new Reading(); // an invoice or a draft
// The attempts to issue an invoice, by their `Order` as JSON. Each is kept until an invoice comes
// back, so that a retry sends the same idempotency key and cannot issue a second.
/** @type {Map<string, { key: string, trouble: string }>} */
const tries = new Map();
let isIssuing = false;

/** @type {() => Order} */
const orderOf = () => ({ customer: place("customer") ?? "", to: place("to") ?? "", ...chosenCurrency() });
const isPreview = () => Boolean(place("preview") && place("customer"));
/** @type {(order: Order) => object} */
const requestOf = (order) => ({ ...order, to: order.to || null });
/** @type {(number: string) => `invoices/${string}`} */
const pathOf = (number) => `invoices/${encodeURIComponent(number)}`;

// `crypto.randomUUID` is missing from a page that is served over plain HTTP.
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** @type {(site: Site, order: Order) => Promise<void>} */
async function issue(site, order) {
  const draft = JSON.stringify(order);
  const key = tries.get(draft)?.key ?? newKey();
  tries.set(draft, { key, trouble: "" });
  isIssuing = true;
  site.draw();
  try {
    const invoice = /** @type {Invoice} */ (await send("POST", "invoices", requestOf(order), {}, { "idempotency-key": key }));
    tries.delete(draft);
    shown.forget();
    announce(`Invoice ${invoice.number} is issued, for ${money(invoice.total, invoice.currency)}.`);
    go({ page: "invoices", number: String(invoice.number) });
  } catch (error) {
    const wasRefused = error instanceof Refusal && error.status < 500;
    const trouble = wasRefused ? `Not issued: ${error.message}` : `It may have been issued (${messageOf(error)}). Try again, which cannot issue it twice.`;
    tries.set(draft, { key, trouble });
  }
  isIssuing = false;
  site.draw();
}

/** @type {(site: Site, order: Order) => HTMLElement} */
function tools(site, order) {
  const { customer, to } = order;
  /** @type {Record<string, string>} */
  const view = isPreview() ? { page: "invoices", preview: "true" } : { page: "invoices" };
  const isDue = Boolean(shown.current?.answer?.lines.length) || tries.has(JSON.stringify(order));
  return make("div", { class: "controls filters", "data-key": "tools" },
    customerFilter(customer, (other) => go({ page: "invoices", customer: other, to })),
    dayFilter("Delivered up to", to, (day) => go({ ...view, ...order, to: day })),
    customer && currencyFilter(customer, (choice) => go({ ...view, customer, to, ...choice })),
    button("Preview", () => go({ page: "invoices", ...order, preview: "true" }), { disabled: !customer, "data-key": "preview" }),
    isPreview() && isDue && site.caller.may_change && button("Issue invoice", () => issue(site, order), { class: "primary", disabled: isIssuing, "data-key": "issue" }),
    !customer && note("Choose a customer to preview their next invoice."));
}

/** @type {(site: Site, invoice: Invoice) => HTMLElement} */
function sheet(site, invoice) {
  const { timezone } = site.plan;
  const isDraft = invoice.number === null;
  const state = isDraft ? "Not issued. It is" : `Issued on ${dayText(invoice.issued_at)},`;
  return make("section", { id: "invoice", class: "card bill" },
    make("h2", {}, isDraft ? "Draft invoice for " : `Invoice ${invoice.number} for `, isolated(invoice.customer)),
    note(`${state} for delivery up to ${endText(invoice.to)}${otherZone(invoice.to, timezone)}. Dates are in ${timezone}.`),
    invoice.lines.length ? linesTable(invoice, invoice.lines, timezone) : make("p", {}, "Nothing is owed that an earlier invoice has not billed."),
    totalLine(invoice));
}

/** @type {(site: Site, order: Order) => HTMLElement} */
function sheetOrRefusal(site, order) {
  const { current } = shown;
  if (!current) return working("Adding up…");
  return current.answer ? sheet(site, current.answer) : refusal(current.error, { page: "invoices", ...order, preview: "true" });
}

/** @type {(order: Order) => Content} */
function list({ customer }) {
  const { current } = listed;
  if (!current) return !isPreview() && working("Reading the invoices…");
  if (!current.answer) return !isPreview() && refusal(current.error, {});
  const invoices = customer ? current.answer : current.answer.slice(0, MOST_LISTED);
  const others = current.answer.length - invoices.length;
  const rows = invoices.map((invoice) => [
    link(`Invoice ${invoice.number}`, { page: "invoices", number: String(invoice.number) }),
    isolated(invoice.customer), dayText(invoice.issued_at), endText(invoice.to), money(invoice.total, invoice.currency),
  ]);
  return make("section", { id: "invoices", class: "card", "data-key": "invoices" },
    make("h2", {}, "Issued invoices"),
    rows.length ? table(["Number", "Customer", "Issued", "Delivered up to", "Total"], rows) : make("p", {}, "None has been issued."),
    others > 0 && note(`There are ${number(others)} earlier ones. Choose a customer to see all of theirs.`));
}

/** @type {Page} */
export const invoicesPage = {
  // `slowToo` is true when what seldom changes is due to be read again.
  async read(_site, slowToo) {
    const wanted = place("number");
    if (wanted) return shown.read(slowToo && !shown.current?.answer, () => get(pathOf(wanted))); // an issued invoice never changes
    const order = orderOf();
    const draft = async () => /** @type {Invoice} */ (await send("POST", "invoices", requestOf(order), { dry_run: true }));
    await Promise.all([
      slowToo && readCustomers(),
      listed.read(slowToo, async () => (await get("invoices", { customer: order.customer })).invoices),
      isPreview() && shown.read(slowToo, draft),
    ]);
  },

  draw(site) {
    const wanted = place("number");
    const order = orderOf();
    if (!wanted) {
      const trouble = tries.get(JSON.stringify(order))?.trouble;
      const draft = isPreview() && [trouble && make("p", { class: "card bad", role: "alert" }, trouble), sheetOrRefusal(site, order)];
      return [tools(site, order), draft, list(order)];
    }
    return [
      make("div", { class: "controls", "data-key": "saving" },
        link("All invoices", { page: "invoices" }, { class: "back" }), saveButtons(pathOf(wanted), {}, Boolean(shown.current?.answer))),
      sheetOrRefusal(site, order),
    ];
  },
};
