// All that the console says of each key of a deal: its field in the form, its mistakes, and its
// sentence in the *terms*, which describe the deal on its card. The items (`where`), the audience
// (`when`) and the dates take several controls each, and are in conditions.js and dates.js.

// What a hint or a suggestion may depend on. `known` is what the sample holds, and `unit` is the objective's name.
/** @typedef {{ plan: Plan, known: SampleValues, unit: string }} Surroundings */

/**
 * A key's field takes text, unless it has `choices` or `isTick`.
 * @typedef {object} DealKey
 * @property {string} label
 * @property {string | ((around: Surroundings) => string)} [hint]
 * @property {Record<string, string>} [choices] The text of each value.
 * @property {boolean} [isTick]
 * @property {(around: Surroundings) => string[]} [suggestions]
 * @property {Properties} [input] Further properties of a field that takes text.
 * @property {Record<string, (deal: Draft) => string>} [mistakes] The form's own message for each
 *   code of error. The service's messages name keys, which the user knows only by their labels.
 * @property {(deal: Commitment) => string | false} [sentence] What the terms say of a deal that has the key.
 */
/** @typedef {Partial<Record<keyof Commitment, DealKey>>} DealKeys */

// Messages that several keys share. A word with a capital, such as Items, is a label in the form.
const NEEDS_ITEMS = "It leaves items out, so say under Items which they are.";
const NEEDS_SHARE = "For a percentage, choose a share under Measured as.";
/** @type {(deal: Draft, key: string) => boolean} */
const isStrayPercentage = (deal, key) => deal.measure === "total" && String(deal[key]).endsWith("%");
/** @type {(around: Surroundings) => string[]} */
const attributes = ({ known }) => Object.keys(known.attributes);

/** @type {DealKeys} */
export const NAMING_KEYS = {
  name: { label: "Name" },
  customer: { label: "Customer", suggestions: ({ plan }) => [...new Set(plan.commitments.flatMap((other) => other.customer || []))].sort() },
  id: { label: "Order number", hint: "With one, it keeps its delivery through edits." },
  description: { label: "Description" },
};

/** @type {DealKeys} */
export const PROMISE_KEYS = {
  signal: { label: "What is counted", suggestions: ({ known }) => [...known.signals, "distinct"], input: { placeholder: "impression" } },
  count: {
    label: "Counted by",
    choices: { predicted: "pages ranked and predictions", observed: "what readers saw and did" },
    mistakes: { contradiction: () => "Different values are counted from the pages ranked, and not from what readers did." },
    sentence: (deal) => deal.count === "observed" && "It counts what readers saw and did.",
  },
  at_least: {
    label: "At least",
    hint: "Such as 12,000, or 15% for a share.",
    mistakes: {
      required: (deal) => (deal.of ? "Fill in At least." : "Fill in At least, At most, or both."),
      contradiction: (deal) => (isStrayPercentage(deal, "at_least") ? NEEDS_SHARE : "It is above At most."),
    },
  },
  at_most: {
    label: "At most",
    mistakes: { contradiction: (deal) => (isStrayPercentage(deal, "at_most") ? NEEDS_SHARE : "A count of different values takes no cap.") },
  },
  measure: {
    label: "Measured as",
    choices: { total: "a total", average: "an average for each page", share: "a share of all items" },
    mistakes: { contradiction: (deal) => (deal.of ? "A count of different values cannot be a share." : "A share needs a condition under Items.") },
  },
  period: {
    label: "In each",
    hint: ({ plan }) => `Empty means over all of its dates, or with no dates, in each ${plan.period}.`,
    suggestions: () => ["hour", "day", "week", "month"],
  },
  daily_cap: {
    label: "Daily cap",
    hint: "Its items are left out for the rest of a day that has had this many.",
    mistakes: { contradiction: () => NEEDS_ITEMS },
  },
};

/** @type {DealKeys} */
export const FEE_KEYS = {
  rate: {
    label: "Rate",
    hint: ({ plan }) => (plan.currency ? `In ${plan.currency}.` : "The plan names no currency."),
    input: { inputmode: "decimal" },
    mistakes: { contradiction: () => "Only a total can have a rate. Give it a Fixed fee instead." },
  },
  per: { label: "For this many", hint: "Such as 1,000. Empty means 1." },
  fee: {
    label: "Fixed fee",
    hint: "In place of a rate: one amount for each period, or for all of its dates.",
    input: { inputmode: "decimal" },
    mistakes: {
      contradiction: (deal) => (deal.rate != null || deal.per != null
        ? "It cannot go with Rate or For this many. Empty those, or this."
        : "With For each value of, it needs At least on a total."),
    },
  },
};

// The form folds these away, unless the deal has one of them.
/** @type {DealKeys} */
export const RARE_KEYS = {
  pace: {
    label: "Pace",
    choices: { cheapest: "where it costs least", even: "evenly", asap: "as soon as possible" },
    mistakes: { contradiction: () => "Only a total has a pace. See Measured as." },
    sentence: (deal) => `It is delivered ${deal.pace === "even" ? "evenly" : "as soon as possible"}.`,
  },
  safety: { label: "Safety", choices: { normal: "normal", high: "high" }, hint: "High misses less often, and costs more." },
  hours: {
    label: "Hours",
    hint: "Such as mon-fri 06:00-10:00; sat 08:00-12:00.",
    suggestions: () => ["mon-fri 06:00-10:00", "mon-fri 09:00-17:00", "sat-sun", "18:00-24:00"],
  },
  max_price: { label: "Highest price", hint: ({ unit }) => `The most ${unit} to give up for one unit.` },
  each: { label: "For each value of", hint: "It then stands for one promise for each value.", suggestions: attributes },
  of: {
    label: "Different values of",
    hint: "Only if what is counted is distinct.",
    suggestions: attributes,
    mistakes: { contradiction: () => "Put distinct under What is counted, or empty this." },
  },
  hard: {
    label: "Never pass At most",
    hint: "Its items are left out, even if that leaves slots empty.",
    isTick: true,
    mistakes: { contradiction: () => "This needs At most on a total, and a condition under Items." },
    sentence: () => "The cap is never passed.",
  },
  gated: {
    label: "Show its items only when it counts",
    hint: "They are left out at other times and for other readers.",
    isTick: true,
    mistakes: { contradiction: () => NEEDS_ITEMS },
    sentence: () => "Its items are shown nowhere else.",
  },
  carry_over: {
    label: "Make up a short period in the next",
    isTick: true,
    mistakes: { contradiction: () => "This needs At least on a total, and if the deal has dates, a period under In each." },
    sentence: () => "A short period is made up in the next.",
  },
  paused: { label: "Paused", isTick: true },
};

/** @type {Record<string, DealKey>} */
export const DEAL_KEYS = { ...NAMING_KEYS, ...PROMISE_KEYS, ...FEE_KEYS, ...RARE_KEYS };

/** @type {(keys: DealKeys) => (keyof Commitment)[]} */
export const namesOf = (keys) => /** @type {(keyof Commitment)[]} */ (Object.keys(keys));
