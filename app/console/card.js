// One commitment: what it covers, how it stands, and what can be done with it.
// Its *standing* is its entry in the status, in which `window` is its present period or its flight.
// For one value of a commitment with `each`, `family` is that commitment's name.

import { download, get } from "./api.js";
import { trouble } from "./attention.js";
import { RANGES, charts } from "./chart.js";
import { dailyCapOf } from "./deal_form.js";
import { guarded } from "./dialog.js";
import { button, figure, make, note, table } from "./dom.js";
import { editDeal } from "./edit_deal.js";
import { filter } from "./fields.js";
import { holdPrice, holdText, releasePrice, setPaused } from "./holds.js";
import { link } from "./place.js";
import { termsOf } from "./terms.js";
import { amount, chance, dates, delivered, moment, money, number, promise, seconds, verdict } from "./words.js";

const MOST_PERIODS = 7;
/** @type {Map<string, { series: Series, history: HistoryRow[], start: string }>} */
const details = new Map();
// By commitment, the span of time that the user chose for its charts.
/** @type {Map<string, string>} */
const ranges = new Map();

// Fetches what an open card shows. The history is slow to read, so it is read again only in a new
// period or flight, or with `slowToo`.
/** @type {(standing: Standing, slowToo: boolean) => Promise<void>} */
export async function readDetails({ name, window }, slowToo) {
  const known = details.get(name);
  const [trace, history] = await Promise.all([
    get("trace", { commitment: name }),
    known?.start === window.start && !slowToo ? known.history : get("history", { commitment: name }).then((reply) => reply.history),
  ]);
  details.set(name, { series: trace.commitments[0], history, start: window.start });
}

/** @type {(site: Site, standing: Standing) => Content} */
function controls(site, standing) {
  const { paused, family } = standing;
  const name = family ?? standing.name;
  return [
    button(family ? "Edit all values" : "Edit", guarded(() => editDeal(site, name))),
    button(`${paused ? "Resume" : "Pause"}${family ? " all values" : ""}`, guarded(() => setPaused(name, !paused))),
    standing.held
      ? button("Release price", guarded(() => releasePrice(standing.name)))
      : button("Hold price", guarded(() => holdPrice(standing, site.status.cost_unit))),
  ];
}

/** @type {(row: HistoryRow) => string} */
function costOf(row) {
  const costs = Object.entries({ ...row.other_costs, [row.cost_unit ?? ""]: row.cost });
  return costs.map(([unit, cost]) => `${number(cost)} ${unit}`.trim()).join(" and ");
}

/** @type {(standing: Standing, status: Status) => string} */
function costLabel({ window }, { costs_since }) {
  const hasChanged = costs_since && seconds(costs_since) > seconds(window.start);
  return hasChanged ? `Cost since ${moment(seconds(costs_since))}` : "Cost so far";
}

/** @type {(standing: Standing, rows: HistoryRow[]) => Content} */
function pastPeriods(standing, rows) {
  const tones = { kept: "good", missed: "bad" };
  const outcome = (/** @type {HistoryRow} */ row) => [make("span", { class: row.outcome ? tones[row.outcome] : "faint" }, row.outcome ?? "nothing owed"), row.note && note(row.note)];
  return [
    make("h3", {}, "Past periods"),
    rows.length ? [
      table(["Period", "Promised", "Delivered", "Cost", "Outcome"], rows.slice(0, MOST_PERIODS).map((row) => [dates(row), promise(row), delivered(row), costOf(row), outcome(row)])),
      button("Download CSV", guarded(() => download("history", { commitment: standing.name })), { class: "link" }),
    ] : note("None has ended yet."),
  ];
}

/** @type {(site: Site, standing: Standing) => HTMLElement} */
function opened(site, standing) {
  const { series = { times: [], delivered: [], prices: [], cost_units: [] }, history } = details.get(standing.name) ?? {};
  const unit = site.status.cost_unit;
  const range = ranges.get(standing.name) ?? "whole";
  const pick = (/** @type {string} */ value) => { ranges.set(standing.name, value); site.draw(); };
  return make("div", { class: "details" },
    make("div", {},
      make("div", { class: "controls spread" }, make("h3", {}, "Delivery"), filter("Time shown", Object.entries(RANGES).map(([key, [text]]) => [key, text]), range, pick)),
      charts(standing, site.status, series, range)),
    make("div", {},
      !standing.cause && standing.note && note(`Note: ${standing.note}`),
      make("div", { class: "figures" },
        figure("Dates", dates(standing.window)), figure("Heading for", amount(standing, standing.projected)),
        figure(standing.held ? "Price, held" : "Price", `${number(standing.price)} ${unit}`), figure(costLabel(standing, site.status), `${number(standing.cost)} ${unit}`),
        standing.money && figure("Cost in money", money(standing.money.cost, site.plan.currency)),
        standing.money?.fee && figure("Fee so far, estimated", money(standing.money.fee, site.plan.currency)),
        standing.daily_cap != null && figure("Today", `${number(standing.delivered_today ?? 0)} of ${number(standing.daily_cap)}`),
        standing.id && figure("Order number", standing.id)),
      make("div", { class: "controls" },
        site.caller.may_change && controls(site, standing),
        link("Link to this deal", { deal: standing.name }),
        standing.customer && link("Statement", { page: "statements", customer: standing.customer })),
      history && pastPeriods(standing, history)));
}

/** @type {(site: Site, standing: Standing, isOpen: boolean, toggle: () => void) => HTMLElement} */
export function card(site, standing, isOpen, toggle) {
  const { word, tone, alarm } = verdict(standing, site.status);
  const why = trouble(standing, site.status, isOpen);
  const deal = site.plan.commitments.find(({ name }) => name === (standing.family ?? standing.name));
  return make("article", { class: "card", "data-key": standing.name },
    make("div", { class: "row" },
      make("div", { class: "title" },
        make("h2", {}, button(standing.name, toggle, { class: "link", "aria-expanded": String(isOpen) })),
        standing.description && note(standing.description)),
      figure(`${standing.signal}, ${promise(standing)}`, delivered(standing)),
      figure("Chance", standing.outcome ? "settled" : chance(standing.chance)),
      make("span", { class: `state ${tone}` }, word)),
    deal && make("p", { class: "faint terms" }, termsOf(deal, site.plan, deal.daily_cap ?? dailyCapOf(deal, site.plan)?.at_most)),
    why && make("div", { class: `cause ${alarm}` }, why),
    standing.hold && make("p", { class: "value terms" }, holdText(standing.hold)),
    isOpen && opened(site, standing));
}
