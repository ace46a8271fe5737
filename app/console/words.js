// Numbers, times and states as a person would say them.

const LOW_CHANCE = 0.8;
const STATES = {
  unreachable: ["out of reach", "bad", 1], no_supply: ["matches nothing", "bad", 2], at_risk: ["at risk", "warn", 3],
  on_track: ["on track", "good", 6], met: ["met", "good", 7], paused: ["paused", "warn", 5],
};

let zone = "UTC";
export const setZone = (name) => { zone = name; };
export const seconds = (iso) => Date.parse(iso) / 1000;

export function number(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return (value + 0).toLocaleString("en", digits);
}

export const percent = (share, digits = 3) => `${(100 * share + 0).toLocaleString("en", { maximumSignificantDigits: digits })}%`;
export const amount = (each, value) => (each.measure === "share" ? percent(value, 4) : number(value));

// With more digits if it would otherwise look equal to a bound that it missed.
export function delivered(each) {
  const text = amount(each, each.delivered);
  const blurred = each.outcome === "missed" && [each.at_least, each.at_most].some((bound) => bound != null && amount(each, bound) === text);
  if (!blurred) return text;
  return each.measure === "share" ? percent(each.delivered, 8) : each.delivered.toLocaleString("en", { maximumSignificantDigits: 10 });
}

export function chance(value) {
  if (value == null) return "not known";
  if (value > 0 && value < 0.01) return "under 1%";
  return value > 0.99 ? "over 99%" : `${Math.round(100 * value)}%`;
}

export function promise(each) {
  const [floor, cap] = [each.at_least, each.at_most].map((bound) => (bound == null ? null : amount(each, bound)));
  return floor && cap ? `${floor} to ${cap}` : floor ? `at least ${floor}` : `at most ${cap}`;
}

export function moment(time, { day = true, clock = true, exact = false } = {}) {
  return new Date(1000 * time).toLocaleString("en-GB", {
    timeZone: zone,
    ...(day && { day: "numeric", month: "short" }),
    ...(clock && { hour: "2-digit", minute: "2-digit" }),
    ...(exact && { second: "2-digit" }),
  });
}

export function dates({ start, end }) {
  const [first, last] = [start, end].map(seconds);
  const midnights = [start, end].every((each) => each.includes("T00:00:00"));
  if (midnights) return [...new Set([first, last - 1].map((each) => moment(each, { clock: false })))].join(" to ");
  const exact = last - first < 600;
  return `${moment(first, { exact })} to ${moment(last, { exact, day: start.slice(0, 10) !== end.slice(0, 10) })}`;
}

// The lower the `urgency`, the sooner it is listed.
export function verdict(each, status) {
  const over = seconds(each.window.end) <= seconds(status.time);
  const [word, tone, urgency] = each.outcome === "missed" ? ["missed", "bad", 0]
    : STATES[each.state] ?? (each.outcome ? ["kept", "good", 9] : [over || each.note ? "nothing owed" : "not begun", "faint", 8]);
  const alarm = tone === "bad" ? tone : "warn";
  return { word, tone, alarm, urgency: urgency > 4 && each.last_outcome === "missed" ? 4 : urgency };
}

// What is wrong with it, or null.
export function problem(each, status) {
  const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (text.endsWith("?") ? "" : ".");
  const cause = each.note ? ` ${sentence(each.note)}` : "";
  if (each.outcome === "missed") return `Missed: it got ${delivered(each)}, and was promised ${promise(each)}.`;
  if (each.state === "no_supply") return `Nothing matches it.${cause}`;
  if (each.state === "unreachable" && each.most != null) {
    return `The nearest it can get is ${amount(each, each.most)}, and it is promised ${promise(each)}.${cause}`;
  }
  if (["unreachable", "at_risk"].includes(each.state)) {
    return each.chance != null && each.chance < LOW_CHANCE
      ? `Its chance of being kept is ${chance(each.chance)}.${cause}`
      : cause.trim() || `It is heading for ${amount(each, each.projected)}, and is promised ${promise(each)}.`;
  }
  return verdict(each, status).urgency === 4 ? "It was missed in the period before." : null;
}
