// The coming weeks: the sessions expected, what is free to sell, the flights, and where they do not fit.

import { get } from "./api.js";
import { dayName, dayOf, daysAfter, touches, weekdayOf } from "./dates.js";
import { dailyCapOf } from "./deal_form.js";
import { button, make, note } from "./dom.js";
import { filter, working } from "./fields.js";
import { dayButton, knownDays, trafficOn } from "./known_days.js";
import { link } from "./place.js";
import { compact, dates, messageOf, number, seconds } from "./words.js";

/** @typedef {Map<string, ForecastDay>} ByDay */
/** @typedef {Commitment & { start: string }} Flight */

const MOST_FLIGHTS = 25;
const MOST_WARNINGS = innerWidth < 760 ? 2 : 5;
const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const STALE_MS = 300_000;

// What the user has chosen. `most` is how many flights are listed.
const chosen = { weeks: 4, signal: "impression", attribute: "", value: "", most: MOST_FLIGHTS };
// The last forecast, and the signals and attributes `known` from the sample. `key` identifies the
// filters and the plan that the forecast is for, and `at` is when it was asked for.
/** @type {{ key: string, at: number, known: SampleValues, forecast: Forecast | null, error: string, isBusy: boolean }} */
const loaded = { key: "", at: 0, known: { signals: ["impression"], attributes: {}, context: {} }, forecast: null, error: "", isBusy: false };

const queryOf = () => ({ days: 7 * chosen.weeks, signal: chosen.signal, where: chosen.value ? JSON.stringify({ [chosen.attribute]: chosen.value }) : null });

// Reads the forecast in the background. That takes seconds, so it is done only when the plan or the
// filters have changed, or the last one is old.
/** @type {(site: Site) => Promise<void>} */
async function load(site) {
  const key = JSON.stringify([queryOf(), site.plan]);
  if (key === loaded.key && Date.now() < loaded.at + (loaded.error ? 10_000 : STALE_MS)) return;
  Object.assign(loaded, { key, at: Date.now(), isBusy: true });
  /** @type {Partial<typeof loaded>} */
  const result = { forecast: null, error: "", isBusy: false };
  try {
    loaded.known = await get("sample/values");
    result.forecast = await get("forecast", queryOf());
  } catch (error) {
    result.error = messageOf(error);
  }
  if (key === loaded.key) Object.assign(loaded, result);
  site.draw();
}

/** @type {(site: Site) => HTMLElement} */
function tools(site) {
  const valuesOf = (/** @type {string} */ attribute) => loaded.known.attributes[attribute] ?? [];
  const set = (/** @type {Partial<typeof chosen>} */ change) => { Object.assign(chosen, change); load(site); site.draw(); };
  const plain = (/** @type {string[]} */ texts) => texts.map((text) => [text, text]);
  return make("div", { class: "controls filters", "data-key": "tools" },
    filter("Weeks", plain(["2", "4", "8", "12"]), chosen.weeks, (weeks) => set({ weeks: Number(weeks) })),
    filter("Free to sell of", plain(loaded.known.signals), chosen.signal, (signal) => set({ signal })),
    filter("For items by", [["", "all items"], ...plain(Object.keys(loaded.known.attributes))], chosen.attribute,
      (attribute) => set({ attribute, value: valuesOf(attribute)[0] ?? "" })),
    chosen.attribute && make("div", { "data-key": chosen.attribute }, filter("Value", plain(valuesOf(chosen.attribute)), chosen.value, (value) => set({ value }))),
    loaded.isBusy && working("Working out the forecast…"));
}

/** @type {(site: Site, day: string, foreseen: ForecastDay | undefined, isFirst: boolean) => HTMLElement} */
function dayCell(site, day, foreseen, isFirst) {
  const traffic = trafficOn(site, day);
  const short = foreseen?.commitments.filter((planned) => planned.short).length ?? 0;
  const name = dayName(day, { day: "numeric", ...((isFirst || day.endsWith("-01")) && { month: "short" }) });
  /** @type {(value: number, word: string, more?: Properties) => HTMLElement} */
  const amount = (value, word, more = {}) => make("p", { title: `${number(value)} ${word}`, ...more }, compact(value), make("span", { class: "wide" }, ` ${word}`));
  return make("div", { class: short ? "day overbooked" : "day", "data-day": day },
    site.caller.may_change ? dayButton(site, day, name) : make("p", { class: "value" }, name),
    foreseen && [amount(foreseen.sessions, "pages", { class: "faint" }), amount(foreseen.group.free, "free", { class: "good" })],
    foreseen && foreseen.group.booked > 0 && amount(foreseen.group.booked, "booked", { class: "booked" }),
    traffic && make("p", { class: "warn traffic" }, traffic),
    short > 0 && make("p", { class: "bad" }, `${short} short`));
}

/** @type {(site: Site, days: string[], byDay: ByDay) => HTMLElement} */
function weeks(site, days, byDay) {
  const group = chosen.value ? `items whose ${chosen.attribute} is ${chosen.value}` : "all items";
  return make("section", { id: "weeks", class: "card", "data-key": "weeks" },
    make("div", { class: "weeks" },
      WEEKDAYS.map((name) => make("p", { class: "faint" }, name)),
      Array.from({ length: weekdayOf(days[0]) }, () => make("div")),
      days.map((day, place) => dayCell(site, day, byDay.get(day), !place))),
    loaded.error ? make("p", { class: "warn" }, `There is no forecast: ${loaded.error}.`) : note(
      "Each day shows the pages expected, in grey. It then shows how much ", make("b", {}, chosen.signal), ` of ${group} is `,
      make("span", { class: "good" }, "free to sell"), " and ", make("span", { class: "booked" }, "booked"),
      ". Selling all that is free would cost much engagement, so quote a deal first. A red day has promises that are expected to fall short. ",
      "Items that count toward several deals are counted once. ", loaded.forecast?.basis));
}

/**
 * @param {Commitment} deal
 * @returns {deal is Flight}
 */
const isFlight = (deal) => Boolean(deal.start);

/** @type {(site: Site, days: string[], byDay: ByDay) => HTMLElement} */
function flights(site, days, byDay) {
  const inSight = site.plan.commitments.filter(isFlight).filter((deal) => days.some((day) => touches(deal, day)));
  // A commitment that is only another deal's daily cap gets no bar of its own.
  const caps = new Set(inSight.map((deal) => dailyCapOf(deal, site.plan)));
  const shortOn = new Map(days.map((day) => [day, (byDay.get(day)?.commitments ?? []).filter((planned) => planned.short).map(({ name }) => name)]));
  /** @type {(deal: Commitment, day: string) => boolean | undefined} */
  const isShort = (deal, day) => shortOn.get(day)?.some((name) => name === deal.name || (deal.each && name.startsWith(`${deal.name}[`)));
  const troubled = new Set(inSight.filter((deal) => days.some((day) => isShort(deal, day))));
  const deals = inSight.filter((deal) => !caps.has(deal)).sort((one, other) => Number(troubled.has(other)) - Number(troubled.has(one)) || seconds(one.start) - seconds(other.start));
  /** @type {(deal: Commitment, day: string) => string} */
  const kind = (deal, day) => (!touches(deal, day) ? "" : isShort(deal, day) ? "short" : deal.paused ? "paused" : "on");
  const words = (/** @type {Flight} */ deal) => [deal.customer, deal.end ? dates({ start: deal.start, end: deal.end }) : "no end", deal.paused && "paused", troubled.has(deal) && "falls short"].filter(Boolean).join(", ");
  const step = 7 * Math.ceil(days.length / 28);
  return make("section", { id: "flights", class: "card", "data-key": "flights" }, make("h2", {}, "Flights"),
    deals.length ? make("div", { class: "flight" }, make("div"), make("div", { class: "bar scale faint" },
      days.filter((_, place) => place % step === 0).map((day) => make("span", {}, dayName(day, { day: "numeric", month: "short" }))))) : note("No deal with dates runs in these weeks."),
    deals.slice(0, chosen.most).map((deal) => make("div", { class: "flight", "data-key": deal.name },
      make("div", {}, link(deal.name, { deal: deal.name }), note(words(deal))),
      make("div", { class: "bar", "aria-hidden": "true" }, days.map((day) => make("span", { class: kind(deal, day), "data-day": day }))))),
    deals.length > chosen.most && button(`Show more of the ${number(deals.length)}`, () => { chosen.most += 2 * MOST_FLIGHTS; site.draw(); }));
}

/** @type {(texts: string[]) => Content} */
function warnings(texts) {
  const items = (/** @type {string[]} */ shown) => make("ul", {}, shown.map((text) => make("li", {}, text)));
  return texts.length > 0 && make("section", { id: "overbooked", class: "card alarm", "data-key": "warnings" }, make("h2", {}, "Needs attention"),
    items(texts.slice(0, MOST_WARNINGS)),
    texts.length > MOST_WARNINGS && note(`There are ${number(texts.length - MOST_WARNINGS)} more. Flights that fall short come first in the list below.`));
}

/** @type {Page} */
export const calendarPage = {
  read(site) { load(site); },

  draw(site) {
    const days = Array.from({ length: 7 * chosen.weeks }, (_, count) => daysAfter(dayOf(site.status.time), count));
    const byDay = new Map(loaded.forecast?.days.map((day) => [dayOf(day.start), day]));
    return [tools(site), weeks(site, days, byDay), warnings(loaded.forecast?.warnings ?? []), flights(site, days, byDay), knownDays(site)];
  },
};
