// Whether learning helps, what it has found about readers, and what it believes of the best items.

import { get } from "./api.js";
import { figure, make, note, table } from "./dom.js";
import { number, percent } from "./words.js";

/** @type {Record<Learned["verdict"], string>} */
const TONES = { helps_a_lot: "good", helps_a_little: "good", no_difference: "", worse: "bad", too_early: "", silent: "bad" };

/** @type {LearnedItem[]} */
let best = [];

/** @type {(seconds: number) => string} */
const duration = (seconds) => (seconds < 120 ? `${Math.round(seconds)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`);

// Rounds to a whole number, unless that would be 0. The sum of an amount such as revenue may be
// below 1.
/** @type {(value: number) => string} */
const whole = (value) => number(Math.round(value) || value);

/** @type {(learned: Learned) => HTMLElement} */
function figures(learned) {
  return make("div", { class: "figures" },
    figure("Items known", number(learned.items)),
    figure("Events learned from", whole(learned.events)),
    figure("Rests on", learned.rests_on === "impressions" ? "Impressions" : "Ranked pages"),
    figure("Usual delay", duration(learned.delay)),
    learned.half_life != null && figure("Half-life", duration(learned.half_life)),
    learned.has_predictions !== false && figure("Trust in predictions", number(learned.trust)),
    learned.error_as_sent != null && figure("Error without learning", number(learned.error_as_sent)),
    learned.error_corrected != null && figure("Error with learning", number(learned.error_corrected)));
}

/** @type {(name: string, items: LearnedItem[]) => Content} */
function bestItems(name, items) {
  const isAnyPredicted = items.some((item) => item.factor != null);
  const correction = (/** @type {LearnedItem} */ item) => (item.factor == null ? "no prediction" : `× ${number(item.factor)}`);
  const headers = ["Item", "Learned value", "Give or take", "Events", "Exposure", ...(isAnyPredicted ? ["Correction"] : [])];
  const cells = (/** @type {LearnedItem} */ item) => [item.id, number(item.value), percent(item.uncertainty, 2),
    whole(item.events), whole(item.exposure), ...(isAnyPredicted ? [correction(item)] : [])];
  return [
    make("h3", {}, "The best items"),
    note(`A value is the ${name} rate to expect in the first slot. Exposure counts showings, weighted by slot and audience.`,
      isAnyPredicted && " The correction multiplies your prediction."),
    table(headers, items.map(cells)),
  ];
}

/** @type {(name: string, learned: Learned, items: LearnedItem[]) => HTMLElement} */
function signal(name, learned, items) {
  return make("section", { class: "card learned", "data-key": name }, make("h2", {}, name),
    make("p", { class: `verdict ${TONES[learned.verdict]}` }, learned.summary),
    learned.warnings.map((warning) => make("p", { class: "warn" }, warning)),
    learned.findings.length > 0 && [make("h3", {}, "What it has found"), make("ul", {}, learned.findings.map((finding) => make("li", {}, finding)))],
    make("h3", {}, "In figures"),
    note("A burst of events counts only in part, so it may have learned from fewer than came. A lower error is better."),
    figures(learned),
    items.length > 0 && bestItems(name, items));
}

/** @type {Page} */
export const learningPage = {
  isOffered: ({ status }) => Object.keys(status.learning).length > 0,
  async read(_site, slowToo) {
    if (slowToo) best = (await get("learning/items", { limit: 20 })).items;
  },
  draw: ({ status }) => Object.entries(status.learning).map(([name, learned]) => signal(name, learned, best.filter((item) => item.signal === name))),
};
