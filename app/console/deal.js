// Show a deal's quote.

import { figure, make, note } from "./dom.js";
import { amount, chance, money, number, percent } from "./words.js";

/** @type {(quote: Quote, deal: Draft) => Content} */
export function quoted(quote, deal) {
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
