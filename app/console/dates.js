// Days as text such as 2027-03-01, and the pickers for a span of them. All are in the plan's time zone.

import { FieldError, FormErrors, field } from "./fields.js";

const DAY_MS = 86_400_000;

/** @type {(iso: string) => string} */
export const dayOf = (iso) => iso.slice(0, 10);
/** @type {(day: string, count: number) => string} */
export const daysAfter = (day, count) => dayOf(new Date(Date.parse(day) + count * DAY_MS).toISOString());
/** @type {(day: string) => number} */
export const weekdayOf = (day) => (new Date(day).getUTCDay() + 6) % 7; // Monday is 0
/** @type {(day: string, parts: Intl.DateTimeFormatOptions) => string} */
export const dayName = (day, parts) => new Date(day).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });

/** @type {(iso: string) => boolean} */
export const isMidnight = (iso) => iso.slice(11, 19) === "00:00:00";
/** @type {(iso?: string) => string} */
const clockOf = (iso) => (iso && !isMidnight(iso) ? iso.slice(11, 16) : "");

// An end is not included, so one at midnight belongs to the day before.
/** @type {(end: string) => string} */
export const lastDayOf = (end) => daysAfter(dayOf(end), isMidnight(end) ? -1 : 0);

// Whether any of a span falls on this day.
/** @type {(span: OpenSpan, day: string) => boolean} */
export const touches = ({ start = "", end }, day) => dayOf(start) <= day && (!end || day <= lastDayOf(end));

// What the four pickers show for a span. A time of midnight is left empty.
/** @type {(span: OpenSpan) => FormValues} */
function shown({ start, end }) {
  return { start: start ? dayOf(start) : "", start_time: clockOf(start), end: end ? lastDayOf(end) : "", end_time: clockOf(end) };
}

// A span in words, with the days and times that the pickers would show for it.
/** @type {(span: OpenSpan) => string} */
export function spanText(span) {
  const values = shown(span);
  const edge = (/** @type {string} */ name) => [dayName(values[name], { dateStyle: "medium" }), values[`${name}_time`]].filter(Boolean).join(", ");
  if (!values.start) return "from now on";
  return values.end ? `${edge("start")} to ${edge("end")}` : `from ${edge("start")} on`;
}

/** @type {(span: OpenSpan, zone: string) => Content} */
export function spanFields(span, zone) {
  const values = shown(span);
  return [
    field("First day", "start", values.start, "", { type: "date" }),
    field("Start time", "start_time", values.start_time, `In ${zone}. Empty means from the start of the day.`, { type: "time" }),
    field("Last day", "end", values.end, "", { type: "date" }),
    field("End time", "end_time", values.end_time, "Empty means to the end of the day.", { type: "time" }),
  ];
}

// The span that the pickers' values give. A start or an end that the user did not touch keeps its
// exact old time, since a changed start can make the deal's delivery count from zero again.
/** @type {(values: FormValues, old: OpenSpan) => OpenSpan} */
export function spanOf(values, old) {
  const dayless = ["start", "end"].filter((name) => values[`${name}_time`] && !values[name]);
  if (dayless.length) throw new FormErrors(dayless.map((name) => new FieldError(name, "Choose the day that the time belongs to.")));
  const before = shown(old);
  /** @type {(name: "start" | "end", midnight: string) => string | undefined} */
  const edge = (name, midnight) => {
    const day = values[name];
    const time = values[`${name}_time`];
    if (day === before[name] && time === before[`${name}_time`]) return old[name];
    return day ? `${day} ${time || midnight}` : undefined;
  };
  if (values.end && values.end < values.start) throw new FieldError("end", "The last day is before the first.");
  return { start: edge("start", "00:00"), end: edge("end", "24:00") };
}
