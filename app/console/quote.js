// Show a deal's quote: first the chance that it is kept, then its amounts and its cost.

import { figure, make, note } from "./dom.js";
import { amount, chance, money, number, percent } from "./words.js";

const VERDICTS = { likely: ["It is safe to sell.", "good"], risky: ["It is a risk.", "warn"], unlikely: ["It is unlikely to be kept.", "bad"] };

/** @type {(quote: Quote, deal: Draft) => Content} */
function verdict(quote, deal) {
  const line = (/** @type {string} */ text, /** @type {string} */ tone) => make("p", { id: "verdict", class: `value ${tone}` }, text);
  if (quote.verdict === "over") return line("Its dates are over, so it cannot be kept.", "bad");
  if (quote.state === "no_supply") return line(`Nothing matches it: ${quote.note}`, "bad");
  const [words, tone] = VERDICTS[quote.verdict];
  // A deal is safe from a chance of 90%. Rounding down keeps a risky one from reading as 90%.
  const shown = quote.chance > 0.99 || quote.chance < 0.01 ? quote.chance : Math.floor(100 * quote.chance) / 100;
  const side = quote.asked === Number(deal.at_least) ? "at least" : "at most";
  return [
    line(`The chance that it is kept is ${chance(shown)}. ${words}`, tone),
    quote.safe == null
      ? quote.verdict !== "likely" && make("p", {}, "No amount has nine chances in ten.")
      : make("p", { id: "offer" }, "A promise of ", make("b", {}, `${side} ${amount(deal, quote.safe)}`), " would have nine chances in ten."),
    quote.note && note(`Note: ${quote.note}.`),
  ];
}

/** @type {(quote: Quote, deal: Draft) => Content} */
export function quoted(quote, deal) {
  if (quote.verdict === "over") return verdict(quote, deal);
  const show = (/** @type {number} */ value) => amount(deal, value);
  const cost = (/** @type {number} */ value) => `${number(value)} ${quote.cost_unit}`;
  const [low, high] = quote.expected_cost_range;
  return [
    verdict(quote, deal),
    make("div", { class: "figures" },
      figure("Asked for", show(quote.asked)), figure("It gets anyway", show(quote.anyway)), figure("It could reach", show(quote.most))),
    make("div", { class: "figures" },
      figure("Fee", quote.fee ? money(quote.fee, quote.currency) : deal.rate || deal.fee ? "it differs by value" : "it has no rate"),
      quote.money && figure("Expected cost in money", money(quote.money.expected_cost, quote.currency)),
      quote.money?.margin && figure("Fee less cost", money(quote.money.margin, quote.currency)),
      figure("Expected cost", cost(quote.expected_cost)),
      figure("Its likely range", `${number(low)} to ${cost(high)}`),
      figure("One more unit costs", cost(quote.marginal_cost))),
    (quote.warnings ?? []).map((text) => make("p", { class: "warn" }, text)),
    note(`The cost is the ${quote.cost_unit} that the site would give up, and is ${percent(quote.expected_cost / (quote.objective || 1))} of all that it earns. `,
      `These figures are for ${deal.start && !deal.period ? "all of its dates" : "one period"}.`),
    (quote.remarks ?? []).map((text) => note(text)),
  ];
}
