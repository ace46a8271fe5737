// What needs attention, and why: the causes that the status gives, and those of the calendar.

import { get } from "./api.js";
import { make, note } from "./dom.js";
import { link } from "./place.js";
import { asSentence, dates, messageOf, number, seconds, verdict } from "./words.js";

const MOST_LISTED = innerWidth < 760 ? 3 : 5; // fewer on a phone's screen
const MOST_DAYS = 120; // the furthest that the forecast reaches
const STALE_MS = 300_000;
const RETRY_MS = 10_000;

// The last forecast's shortfalls, which are the promises that it expects to be missed, by name.
// `key` identifies the plan that it was for, and `due` is when to read it again.
/** @type {{ key: string, due: number, shortfalls: Map<string, Shortfall>, error: string, isBusy: boolean }} */
const ahead = { key: "", due: 0, shortfalls: new Map(), error: "", isBusy: false };

// How many days of forecast are needed to see every flight. It is 0 if no flight is running or to
// come, or if no pages are arriving, which is when the status has a `cause`.
/** @type {(site: Site) => number} */
function daysAhead({ plan, status }) {
  const now = seconds(status.time);
  const ends = plan.commitments.filter((deal) => deal.start && !deal.paused).map((deal) => (deal.end ? seconds(deal.end) : Infinity));
  const last = Math.max(now, ...ends);
  return last > now && !status.cause ? Math.min(MOST_DAYS, Math.ceil((last - now) / 86_400) + 1) : 0;
}

// Reads the forecast in the background. That is slow, so it is done only when the plan has changed
// or the last one is old.
/** @type {(site: Site) => Promise<void>} */
export async function lookAhead(site) {
  const days = daysAhead(site);
  const key = JSON.stringify([days, site.plan]);
  if (key === ahead.key && (ahead.isBusy || Date.now() < ahead.due)) return;
  if (key !== ahead.key) ahead.shortfalls = new Map();
  Object.assign(ahead, { key, due: Date.now() + STALE_MS, error: "", isBusy: days > 0 });
  if (!days) return;
  /** @type {Partial<typeof ahead>} */
  const result = { isBusy: false };
  try {
    const { shortfalls = [] } = await get("forecast", { days });
    result.shortfalls = new Map(shortfalls.map((shortfall) => [shortfall.name, shortfall]));
  } catch (error) {
    result.error = messageOf(error);
    result.due = Date.now() + RETRY_MS;
  }
  if (key === ahead.key) Object.assign(ahead, result);
  site.draw();
}

/** @type {(cause: Cause) => Content} */
const nextStep = (cause) => make("p", { class: "next" }, make("b", {}, "Next: "), cause.next_step,
  cause.names.map((name) => [" ", link(`Open ${name}`, { deal: name })]));

/** @type {(shortfall: Shortfall) => Content} */
const shortfallText = (shortfall) => [`It is expected to fall short, ${dates(shortfall)}. ${shortfall.cause.text}`, nextStep(shortfall.cause)];

// What is wrong with a promise and what to do about it, or null. Its `standing` is its entry in the
// status. If `ofSiteToo` is false, a cause that holds for the whole site is left out.
/** @type {(standing: Standing, status: Status, ofSiteToo?: boolean) => Content} */
export function trouble(standing, status, ofSiteToo = true) {
  const { cause } = standing;
  if (cause && (ofSiteToo || cause.code !== status.cause?.code)) return [cause.text, nextStep(cause)];
  const shortfall = ahead.shortfalls.get(standing.name);
  if (shortfall) return shortfallText(shortfall);
  return standing.last_outcome === "missed" ? "It was missed in the period before." : null;
}

/** @type {(name: string) => boolean} */
export const fallsShortLater = (name) => ahead.shortfalls.has(name);

/** @type {(site: Site, sorted: Standing[]) => HTMLElement} */
export function attention(site, sorted) {
  const { status } = site;
  /** @type {(name: string, tone: string, text: Content) => HTMLElement} */
  const entry = (name, tone, text) => make("li", {}, link(name, { deal: name }, { class: tone }), " ", text);
  const troubled = sorted.filter((standing) => trouble(standing, status, false));
  // A flight with `each` has no row for a value until a page has counted toward it.
  const names = new Set(sorted.map(({ name }) => name));
  const unlisted = [...ahead.shortfalls.values()].filter(({ name }) => !names.has(name));
  const entries = [
    ...troubled.slice(0, MOST_LISTED).map((standing) => entry(standing.name, verdict(standing, status).alarm, trouble(standing, status, false))),
    ...unlisted.slice(0, MOST_LISTED).map((shortfall) => make("li", {}, make("b", {}, shortfall.name), " ", shortfallText(shortfall))),
  ];
  const warnings = ahead.error ? [...status.warnings, asSentence(`the coming flights could not be checked: ${ahead.error}`)] : status.warnings;
  const isChecking = daysAhead(site) > 0 && (ahead.isBusy || !ahead.key);
  if (!status.cause && !entries.length && !warnings.length) {
    return make("section", { id: "problems", class: isChecking ? "card" : "card good" }, isChecking ? "Checking the flights…" : "Nothing needs attention.");
  }
  return make("section", { id: "problems", class: "card alarm" }, make("h2", {}, "Needs attention"),
    make("ul", {},
      status.cause && make("li", {}, status.cause.text, nextStep(status.cause)),
      entries,
      troubled.length > MOST_LISTED && make("li", {}, `The list below has ${number(troubled.length - MOST_LISTED)} more.`),
      unlisted.length > MOST_LISTED && make("li", {}, `The calendar has ${number(unlisted.length - MOST_LISTED)} more.`),
      warnings.map((warning) => make("li", {}, warning))),
    isChecking && note("Checking the flights…"));
}
