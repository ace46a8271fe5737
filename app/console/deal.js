// Quote, book, edit and remove a deal, and hold its price.

import { Refusal, currentPlan, get, send } from "./api.js";
import { dealForm } from "./deal_form.js";
import { ask, finish, preview, waitFor, whileOpen } from "./dialog.js";
import { figure, make, note } from "./dom.js";
import { FieldError, field } from "./fields.js";
import { amount, chance, money, number, percent } from "./words.js";

const NO_CAP = { at_most: 1e15, hard: false };
/** @type {Record<string, string>} */
const LABELS = { at_least: "At least", at_most: "At most", start: "the first day", max_price: "Highest price" };

// The service names a key by its path, as in `commitments[4].at_least`.
/** @type {(error: unknown, capPlace?: number) => unknown} */
function located(error, capPlace) {
  const mistake = error instanceof Refusal ? error.mistake : undefined;
  if (!mistake?.path || mistake.code === "over_limit") return error;
  const [, list, place, key = "", rest = ""] = mistake.path.match(/^(?:(commitment|commitments|alongside)(?:\[(\d+)\])?\.)?(\w+)(.*)$/s) ?? [];
  if (!key) return error;
  const isCap = list === "alongside" || (list === "commitments" && Number(place) === capPlace);
  const plain = mistake.cause.replace(/; (write (measure|signal|count)|to run from).*/s, "").replace(/at_least|at_most|max_price|\bstart\b/g, (word) => LABELS[word]);
  const text = rest.startsWith(".") ? `${rest.split(".")[1]}: ${plain}` : plain.replace(/^(is|must|cannot|needs|has|counts) /, "It $1 ");
  return new FieldError(isCap ? "daily_cap" : key, text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : "."));
}

/** @type {(quote: Quote, deal: Draft) => Content} */
function quoted(quote, deal) {
  const show = (/** @type {number} */ value) => amount(deal, value);
  const cost = (/** @type {number} */ value) => `${number(value)} ${quote.cost_unit}`;
  const verdicts = { reachable: ["It can be delivered.", "good"], unreachable: ["It is out of reach.", "bad"], no_supply: [`Nothing matches it: ${quote.note}`, "bad"] };
  const [text, tone] = verdicts[quote.state];
  const [low, high] = quote.expected_cost_range;
  return [
    make("p", { class: `value ${tone}` }, text),
    quote.state !== "no_supply" && quote.note && note(`Note: ${quote.note}.`),
    make("div", { class: "figures" },
      figure("Asked for", show(quote.asked)), figure("It gets anyway", show(quote.anyway)), figure("It could reach", show(quote.most)),
      figure("Chance of being kept", chance(quote.chance))),
    make("div", { class: "figures" },
      figure("Fee", quote.fee ? money(quote.fee, quote.currency) : deal.rate || deal.fee ? "it differs by value" : "it has no rate"),
      quote.money && figure("Expected cost in money", money(quote.money.expected_cost, quote.currency)),
      quote.money?.margin && figure("Fee less cost", money(quote.money.margin, quote.currency)),
      figure("Expected cost", cost(quote.expected_cost)),
      figure("Its likely range", `${number(low)} to ${cost(high)}`),
      figure("One more unit costs", cost(quote.marginal_cost))),
    note(`The cost is the ${quote.cost_unit} that the site would give up, and is ${percent(quote.expected_cost / (quote.objective || 1))} of all that it earns. `,
      `These figures are for ${deal.start && !deal.period ? "all of its dates" : "one period"}, and rest on ${number(quote.sessions)} logged pages.`),
  ];
}

// With no `name`, a new deal.
/** @type {(site: Site, name?: string) => Promise<void>} */
export async function editDeal(site, name) {
  const title = name ? `Edit ${name}` : "Quote a deal";
  const [{ plan, version }, known] = await waitFor(title, "Reading the sample…", Promise.all([currentPlan(), get("sample/values")]));
  const old = plan.commitments.find((other) => other.name === name);
  if (name && !old) throw new Error(`${name} is no longer in the plan`);
  const form = dealForm(old ?? { count: plan.receipts ? "observed" : "predicted" }, plan, known, site.status.cost_unit);

  /** @type {(done: string, read: { deal?: Draft, cap?: Draft }) => Promise<void>} */
  async function propose(done, { deal, cap }) {
    const others = plan.commitments.filter((other) => other !== form.oldCap);
    const commitments = (old ? others : [...others, old]).flatMap((other) => (other === old ? [deal, cap] : [other])).filter(Boolean);
    const publish = async () => {
      await send("PUT", "plan", { ...plan, commitments }, { if_version: version });
      finish(`${done}: published.`);
    };
    try {
      await preview(`Preview: ${done.toLowerCase()}`, { ...plan, commitments }, version, publish, show);
    } catch (error) {
      const placed = located(error, commitments.indexOf(cap));
      if (form.node.isConnected) throw placed;
      show(placed);
    }
  }

  const book = (/** @type {ReturnType<typeof form.read>} */ read) => propose(old ? "Edit" : "Booking", read);

  // What is quoted takes the place of the commitments with the same names.
  /** @type {(values: FormValues) => Promise<void>} */
  async function quote(values) {
    const read = form.read(values);
    const isCapReplaced = read.deal.daily_cap != null;
    const cap = form.oldCap && !isCapReplaced && { ...read.cap ?? { ...form.oldCap, ...NO_CAP }, name: form.oldCap.name };
    const body = { commitment: { ...read.deal, name: name ?? read.deal.name }, alongside: cap ? [cap] : [] };
    const reply = await whileOpen(send("POST", "quote", body)).catch((error) => { throw located(error); });
    ask(`Quote for ${read.deal.name}`, quoted(/** @type {Quote} */ (reply), read.deal), [["Back", () => show()], [old ? "Preview" : "Book", () => book(read), "Checking the calendar…"]]);
  }

  /** @type {Action} */
  const booking = [old ? "Preview" : "Book without a quote", (values) => book(form.read(values)), "Checking the calendar…"];
  /** @type {Action} */
  const quoting = ["Quote", quote, "Working out the quote…"];
  /** @type {(error?: unknown) => void} */
  const show = (error) => ask(title, form.node, old ? [["Remove", () => propose("Removal", {}), "Checking the calendar…"], quoting, booking] : [booking, quoting], error);
  show();
}

/** @type {(name: string, paused: boolean) => Promise<void>} */
export async function setPaused(name, paused) {
  await send("POST", `commitments/${encodeURIComponent(name)}/${paused ? "pause" : "resume"}`);
  finish(`${name} is ${paused ? "paused" : "resumed"}.`);
}

/** @type {(standing: Standing, unit: string) => void} */
export function holdPrice({ name, price: now }, unit) {
  ask(`Hold the price of ${name}`, make("div", { class: "fields" },
    field("Price", "price", Number(now.toPrecision(4)), `In ${unit} for one unit. Above 0 lifts its items, and below 0 holds them back.`, { type: "number", step: "any", required: true }),
    field("Minutes", "minutes", 60, "Empty holds it until it is released.", { type: "number", step: "any", min: 0 })),
  [["Hold", async ({ price, minutes }) => {
    const push = { prices: { [name]: Number(price) }, hold: "named", hold_seconds: minutes ? 60 * Number(minutes) : null };
    const { warnings } = /** @type {{ warnings: string[] }} */ (await send("PUT", "prices", push));
    finish([`The price of ${name} is held.`, ...warnings].join(" "));
  }]]);
}

/** @type {(name?: string) => Promise<void>} */
export async function releasePrice(name) {
  await send("DELETE", "prices/hold", undefined, { name });
  finish("The pricing job has it again.");
}
