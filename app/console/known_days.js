// The plan's `traffic`: the spans with more or fewer sessions than usual, called *known days*.

import { Refusal } from "./api.js";
import { dayName, dayOf, daysAfter, isMidnight, spanFields, spanOf, touches } from "./dates.js";
import { ask, finish, guarded } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { FieldError, field } from "./fields.js";
import { propose } from "./preview.js";
import { dates, number, seconds } from "./words.js";

const CHECKING = "Checking the calendar…";
// How many past entries are listed until the user asks for all.
const PAST_AT_FIRST = 5;
let mostPast = PAST_AT_FIRST;

/** @type {(factor: number) => string} */
const factorText = (factor) => (factor ? `× ${number(factor)}` : "closed");
/** @type {(entry: KnownDay) => string} */
const when = (entry) => dates(entry, { year: true });
/** @type {(site: Site, day: string) => KnownDay[]} */
const entriesOn = (site, day) => (site.plan.traffic ?? []).filter((entry) => touches(entry, day));

// The part of a day that an entry covers, or nothing if it covers all of it.
/** @type {(entry: KnownDay, day: string) => string} */
function hoursOn({ start, end }, day) {
  const [from, until] = [start, end].map((edge) => dayOf(edge) === day && !isMidnight(edge) && edge.slice(11, 16));
  if (from && until) return ` from ${from} to ${until}`;
  if (from) return ` from ${from}`;
  return until ? ` until ${until}` : "";
}

/** @type {(site: Site, day: string) => string} */
export const trafficOn = (site, day) => entriesOn(site, day).map((entry) => factorText(entry.factor) + hoursOn(entry, day)).join(", ");

// Previews a `change` of the list of known days. `back` returns to the form that it came from.
/** @type {(change: (entries: KnownDay[]) => object[], back?: () => void) => Promise<void>} */
function proposeDays(change, back) {
  return propose({
    title: "Preview: known days",
    edit: ({ plan }) => ({ plan: { ...plan, traffic: change(plan.traffic ?? []) } }),
    onpublished: () => finish("Known days: published."),
    back,
  });
}

/** @type {(entries: KnownDay[], old: KnownDay, replacements: object[]) => object[]} */
function replaced(entries, old, replacements) {
  const place = entries.findIndex((other) => JSON.stringify(other) === JSON.stringify(old));
  if (place < 0) throw new Error("someone else has changed or removed this known day; reload the page");
  return [...entries.slice(0, place), ...replacements, ...entries.slice(place + 1)];
}

// Opens the form for a known day, starting from the span `given`. With no `old` entry, it adds one.
/** @type {(site: Site, given: OpenSpan, old?: KnownDay) => void} */
function edit(site, given, old) {
  const form = make("div", { class: "fields" }, spanFields(given, site.plan.timezone),
    field("Times the usual traffic", "factor", old?.factor ?? "", "0 means closed, and 3 means three times as busy.", { type: "number", step: "any", min: 0, max: 1000, required: true }));

  /** @type {(values: FormValues) => Promise<void>} */
  async function save(values) {
    for (const edge of ["start", "end"]) if (!values[edge]) throw new FieldError(edge, "Choose a day.");
    const entry = { ...spanOf(values, given), factor: values.factor };
    await proposeDays((entries) => (old ? replaced(entries, old, [entry]) : [...entries, entry]), show).catch((error) => {
      const mistake = error instanceof Refusal ? error.mistake : undefined;
      throw mistake?.code === "contradiction" && mistake.path?.endsWith(".end") ? new FieldError("end_time", "It must be after the start time.") : error;
    });
  }

  /** @type {Action[]} */
  const removal = old ? [["Remove", () => proposeDays((entries) => replaced(entries, old, []), show), CHECKING]] : [];
  const show = () => ask(old ? "Edit a known day" : "Add a known day", form, [...removal, ["Preview", save, CHECKING]]);
  show();
}

/** @type {(site: Site, entries: KnownDay[]) => HTMLElement} */
function entryTable(site, entries) {
  return table(["When", "Traffic", ""], entries.map((entry) => {
    const isWholeDays = isMidnight(entry.start) && isMidnight(entry.end);
    return [when(entry), factorText(entry.factor) + (isWholeDays ? "" : " in those hours"),
      site.caller.may_change && make("div", { class: "controls actions" },
        button("Edit", guarded(() => edit(site, entry, entry)), { "aria-label": `Edit ${when(entry)}` }),
        button("Remove", guarded(() => proposeDays((all) => replaced(all, entry, []))), { "aria-label": `Remove ${when(entry)}` }))];
  }));
}

// The button for a day in the calendar. It opens that day's entries, or starts one if it has none.
/** @type {(site: Site, day: string, text: string) => HTMLElement} */
export function dayButton(site, day, text) {
  const entries = entriesOn(site, day);
  const date = dayName(day, { dateStyle: "long" });
  const add = () => edit(site, { start: `${day}T00:00:00`, end: `${daysAfter(day, 1)}T00:00:00` });
  const open = () => {
    if (!entries.length) add();
    else if (entries.length === 1) edit(site, entries[0], entries[0]);
    else ask(`Known days on ${date}`, entryTable(site, entries), [["Add another", add]]);
  };
  return button(text, guarded(open), { class: "link value", "aria-label": `${entries.length ? "Edit the" : "Add a"} known day on ${date}` });
}

/** @type {(site: Site) => HTMLElement} */
export function knownDays(site) {
  const { may_change: mayChange } = site.caller;
  const isPast = (/** @type {KnownDay} */ entry) => seconds(entry.end) <= seconds(site.status.time);
  const sorted = [...site.plan.traffic ?? []].sort((one, other) => seconds(one.start) - seconds(other.start));
  const coming = sorted.filter((entry) => !isPast(entry));
  const past = sorted.filter(isPast).reverse();
  return make("section", { id: "known-days", class: "card" },
    make("div", { class: "controls spread" }, make("h2", {}, "Known days"), mayChange && button("Add a known day", guarded(() => edit(site, {})))),
    coming.length ? entryTable(site, coming) : note("Enter a holiday, a closing or a big event here, and the forecast and the prices allow for it."),
    past.length > 0 && [
      make("h3", {}, "Past"),
      entryTable(site, past.slice(0, mostPast)),
      past.length > mostPast && button(`Show all ${number(past.length)}`, () => { mostPast = Infinity; site.draw(); }),
    ]);
}
