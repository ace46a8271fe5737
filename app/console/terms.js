// What a commitment of the plan covers, in sentences and in figures.

import { COMPARISONS, rowsOf } from "./conditions.js";
import { spanText } from "./dates.js";
import { DEAL_KEYS, namesOf } from "./deal_keys.js";
import { figure, make } from "./dom.js";
import { dates, moment, money, number, promise, seconds } from "./words.js";

const MOST_VALUES = 6;
// The keys whose sentences come straight after the one on the daily cap. The sentences of a deal's
// other keys follow in the order of the deal form.
/** @type {(keyof Commitment)[]} */
const TOLD_FIRST = ["hard", "gated"];
/** @type {Record<string, string>} */
const PLURALS = { impression: "impressions", click: "clicks" };

// Values as "a, b or c", with a count in place of those beyond the first few.
/** @type {(values: FilterValue[]) => string} */
function either(values) {
  const named = values.slice(0, MOST_VALUES);
  const more = values.length - MOST_VALUES;
  return new Intl.ListFormat("en-GB", { type: "disjunction" }).format([...named.map(String), ...(more > 0 ? [`${more} more`] : [])]);
}

// A filter as a clause, such as "whose publisher is A".
/** @type {(rows: import("./conditions.js").Condition[]) => string} */
export const whose = (rows) => `whose ${rows.map(([name, how, values]) => `${name} ${COMPARISONS[how]} ${either(values)}`).join(" and ")}`;

/** @type {(deal: Commitment) => string} */
function unitOf(deal) {
  const counted = deal.of ? `different values of ${deal.of}` : Object.hasOwn(PLURALS, deal.signal) ? PLURALS[deal.signal] : deal.signal;
  const kinds = { total: counted, average: `${counted} on the average page`, share: `of all ${counted}` };
  return kinds[deal.measure];
}

// The period in which a deal's bounds apply, or false if they apply over all of its dates.
/** @type {(deal: Commitment, plan: Plan) => string | false} */
const periodOf = (deal, plan) => deal.period ?? (!deal.start && plan.period);

/** @type {(deal: Commitment, plan: Plan) => (string | false | undefined)[]} */
function when(deal, plan) {
  const period = periodOf(deal, plan);
  const span = deal.start && deal.end ? dates({ start: deal.start, end: deal.end }) : deal.start && moment(seconds(deal.start));
  return [period && `in each ${period}`, span && `${span.includes(" to ") || !deal.end ? "from" : "on"} ${span}`, deal.hours && `at ${either(deal.hours)}`];
}

/** @type {(deal: Commitment, plan: Plan) => string[]} */
function payment(deal, plan) {
  const payer = deal.customer ?? "The customer";
  const period = periodOf(deal, plan);
  if (deal.fee != null) return [`${payer} pays ${money(deal.fee, plan.currency)} ${period ? `for each ${period}` : "in all"}.`];
  if (deal.rate == null) return deal.customer ? [`It is for ${deal.customer}.`] : [];
  const changes = deal.rate_changes ?? [];
  return [
    `${payer} pays ${money(deal.rate, plan.currency)} for each ${deal.per ? number(Number(deal.per)) : "one"}.`,
    ...changes.slice(0, MOST_VALUES).map(({ start, rate }) => `From ${moment(seconds(start))} the rate is ${money(rate, plan.currency)}.`),
    changes.length > MOST_VALUES ? `It changes ${changes.length - MOST_VALUES} more times.` : "",
  ];
}

/** @type {(deal: Commitment) => (string | false | undefined)[]} */
function sentencesOfKeys(deal) {
  const names = new Set([...TOLD_FIRST, ...namesOf(DEAL_KEYS)]);
  return [...names].filter((name) => deal[name]).map((name) => DEAL_KEYS[name].sentence?.(deal));
}

/** @type {(deal: Commitment, plan: Plan, dailyCap?: number) => string} */
export function termsOf(deal, plan, dailyCap) {
  const parts = [
    `${promise(deal)} ${unitOf(deal)}${deal.where ? ` for items ${whose(rowsOf(deal.where))}` : ""}`,
    deal.each && `for each ${deal.each}`, deal.when && `on pages ${whose(rowsOf(deal.when))}`, ...when(deal, plan),
  ].filter(Boolean).join(", ");
  return [
    `${parts[0].toUpperCase()}${parts.slice(1)}.`,
    dailyCap != null && `It gets at most ${number(dailyCap)} a day.`,
    ...sentencesOfKeys(deal),
    ...payment(deal, plan),
  ].filter(Boolean).join(" ");
}

// A number with every digit, since these figures are there to be checked against what was typed.
/** @type {(value: Decimal, style?: "decimal" | "percent") => string} */
const inFull = (value, style = "decimal") => Number(value).toLocaleString("en", { style, maximumSignificantDigits: 15 });

/** @type {(deal: Commitment, plan: Plan) => string} */
function amountOf(deal, plan) {
  const style = deal.measure === "share" ? "percent" : "decimal";
  const bounds = [deal.at_least != null && `at least ${inFull(deal.at_least, style)}`, deal.at_most != null && `at most ${inFull(deal.at_most, style)}`];
  const period = periodOf(deal, plan);
  return `${bounds.filter(Boolean).join(" and ")} ${unitOf(deal)}${period ? ` in each ${period}` : ""}`;
}

/** @type {(deal: Commitment, plan: Plan) => string} */
function feeOf(deal, plan) {
  const period = periodOf(deal, plan);
  if (deal.fee != null) return `${money(deal.fee, plan.currency)} ${period ? `for each ${period}` : "in all"}`;
  if (deal.rate == null) return "none";
  const later = deal.rate_changes?.length ? ", until its rate changes" : "";
  return `${money(deal.rate, plan.currency)} for each ${deal.per ? inFull(deal.per) : "one"}${later}`;
}

/** @type {(deal: Commitment, plan: Plan) => HTMLElement} */
export function termFigures(deal, plan) {
  return make("div", { class: "figures deal" },
    figure("Amount", amountOf(deal, plan)),
    figure("Dates", spanText(deal)),
    figure("Fee", feeOf(deal, plan)),
    deal.daily_cap != null && figure("Daily cap", inFull(deal.daily_cap)));
}
