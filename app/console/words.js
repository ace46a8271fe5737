// Numbers, times and states as a person would say them.
// A *standing* is one commitment's entry in the status, and a *tone* is the CSS class of a colour.

/** @typedef {{ measure?: unknown, at_least?: number | null, at_most?: number | null }} Bounded */

/** @typedef {[word: string, tone: string, urgency: number]} ShownState */

/** @type {ShownState} */
const MISSED = ["missed", "bad", 0];
/** @type {ShownState} */
const KEPT = ["kept", "good", 9];
/** @type {ShownState} */
const NOT_OWED = ["nothing owed", "faint", 8];
/** @type {ShownState} */
const NOT_BEGUN = ["not begun", "faint", 8];
/** @type {Record<string, ShownState>} */
const STATES = {
  unreachable: ["out of reach", "bad", 1], no_supply: ["out of reach", "bad", 1], at_risk: ["at risk", "warn", 3],
  on_track: ["on track", "good", 6], met: ["met", "good", 7], paused: ["paused", "warn", 5],
  // These keys are codes of causes. A promise that has one is shown by it, in place of its state.
  no_match: ["matches nothing", "bad", 2], no_pages: ["no pages", "warn", 3], no_events: ["no events", "warn", 3],
};

let zone = "UTC";
/** @type {(name: string) => void} */
export const setZone = (name) => { zone = name; };
/** @type {(iso: string) => number} */
export const seconds = (iso) => Date.parse(iso) / 1000;

/** @type {(value: number) => string} */
export function number(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  // Adding 0 turns -0 into 0.
  return (value + 0).toLocaleString("en", digits);
}

/** @type {(value: number) => string} */
export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: value < 100 ? 2 : 3 });
/** @type {(value: number) => string} */
export const exactly = (value) => value.toLocaleString("en", { maximumFractionDigits: 6 });

/** @type {(names: string[]) => string} */
export const listed = (names) => new Intl.ListFormat("en-GB").format(names);

// Gives a clause a capital and a full stop. A first word that is a key, as in "items[0].id: …",
// keeps its spelling.
/** @type {(clause: string) => string} */
export const asSentence = (clause) => clause.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase()) + (/[.?]$/.test(clause) ? "" : ".");

// The text to show for an error. A built-in one, such as a TypeError, is a bug of the console whose
// text would tell a user nothing.
/** @type {(error: unknown) => string} */
export function messageOf(error) {
  if (error instanceof Error && error.name === "Error") return error.message;
  console.error(error);
  return "something went wrong in the console; reload the page";
}

// A currency's decimal places, or two for a label that is no three-letter code.
/** @type {(currency?: string | null) => number | undefined} */
function placesOf(currency) {
  if (!currency || !/^[A-Za-z]{3}$/.test(currency)) return 2;
  return new Intl.NumberFormat("en", { style: "currency", currency }).resolvedOptions().minimumFractionDigits;
}

// An amount with its currency. The service's decimal text already has the right places, and is
// never turned into a float. A number gets at least the currency's places.
/** @type {(decimal: Decimal, currency?: string | null) => string} */
export function money(decimal, currency) {
  const text = typeof decimal === "string"
    ? decimal.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","))
    : decimal.toLocaleString("en", { minimumFractionDigits: placesOf(currency), maximumFractionDigits: 20 });
  return currency ? `${text} ${currency}` : text;
}

/** @type {(share: number, digits?: number) => string} */
export const percent = (share, digits = 3) => `${(100 * share + 0).toLocaleString("en", { maximumSignificantDigits: digits })}%`;
/** @type {(standing: Bounded | Draft, value: number) => string} */
export const amount = (standing, value) => (standing.measure === "share" ? percent(value, 4) : number(value));

// What was delivered, as text. It gets more digits if it would otherwise look equal to a bound that
// it missed.
/** @type {(standing: Standing | HistoryRow) => string} */
export function delivered(standing) {
  const text = amount(standing, standing.delivered);
  const blurred = standing.outcome === "missed" && [standing.at_least, standing.at_most].some((bound) => bound != null && amount(standing, bound) === text);
  if (!blurred) return text;
  return standing.measure === "share" ? percent(standing.delivered, 8) : standing.delivered.toLocaleString("en", { maximumSignificantDigits: 10 });
}

/** @type {(value?: number | null) => string} */
export function chance(value) {
  if (value == null) return "not known";
  if (value > 0 && value < 0.01) return "under 1%";
  return value > 0.99 ? "over 99%" : `${Math.round(100 * value)}%`;
}

/** @type {(standing: Bounded) => string} */
export function promise(standing) {
  const [floor, cap] = [standing.at_least, standing.at_most].map((bound) => (bound == null ? null : amount(standing, bound)));
  return floor && cap ? `${floor} to ${cap}` : floor ? `at least ${floor}` : `at most ${cap}`;
}

/** @type {(time: number, parts?: { day?: boolean, clock?: boolean, exact?: boolean, year?: boolean }) => string} */
export function moment(time, { day = true, clock = true, exact = false, year = false } = {}) {
  return new Date(1000 * time).toLocaleString("en-GB", {
    timeZone: zone,
    ...(day && { day: "numeric", month: "short" }),
    ...(day && year && { year: "numeric" }),
    ...(clock && { hour: "2-digit", minute: "2-digit" }),
    ...(exact && { second: "2-digit" }),
  });
}

// A span in words. Whole days are given by their first and last date, and a span of under ten
// minutes is given to the second.
/** @type {(span: Span, parts?: { year?: boolean }) => string} */
export function dates({ start, end }, { year = false } = {}) {
  const [first, last] = [start, end].map(seconds);
  const midnights = [start, end].every((edge) => edge.includes("T00:00:00"));
  if (midnights) return [...new Set([first, last - 1].map((time) => moment(time, { clock: false, year })))].join(" to ");
  const exact = last - first < 600;
  return `${moment(first, { exact, year })} to ${moment(last, { exact, year, day: start.slice(0, 10) !== end.slice(0, 10) })}`;
}

// How to show a promise's state: its word and its colours. The lower its `urgency`, the sooner it
// is listed.
/** @type {(standing: Standing, status: Status) => { word: string, tone: string, alarm: string, urgency: number }} */
export function verdict(standing, status) {
  const over = seconds(standing.window.end) <= seconds(status.time);
  const inactive = standing.outcome ? KEPT : over || standing.note ? NOT_OWED : NOT_BEGUN;
  const [word, tone, urgency] = standing.outcome === "missed" ? MISSED : STATES[standing.cause?.code ?? ""] ?? STATES[standing.state] ?? inactive;
  // The tone in which to show a warning about this promise.
  const alarm = tone === "bad" ? tone : "warn";
  // A promise that was missed last time is listed just after those that are at risk.
  return { word, tone, alarm, urgency: urgency > 4 && standing.last_outcome === "missed" ? 4 : urgency };
}
