// Whether each arm of an experiment does better than the arm `main`, and what promises got in it.

import { get, Refusal } from "./api.js";
import { make, note, table } from "./dom.js";
import { link, place } from "./place.js";
import { moment, number, percent, seconds } from "./words.js";

const MOST_COMMITMENTS = 50;
const REACH = 47; // the percent of a plot's width that is used on each side of zero
/** @type {Record<string, string>} */
const TONES = { better: "good", worse: "bad" };

// The service's results, or its reason for having none, for the experiment that the URL names.
/** @type {{ name: string | null, results?: ExperimentResults, refusal?: string } | undefined} */
let answer;

/** @type {(result: { verdict: string | null }) => string} */
const toneOf = ({ verdict }) => TONES[verdict ?? ""] ?? "";
/** @type {(value?: number | null) => string} */
const known = (value) => (value == null ? "" : number(value));
/** @type {(value: number) => string} */
const signed = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3, signDisplay: "exceptZero" });

/** @type {(arm: ArmResult) => HTMLElement} */
function verdict(arm) {
  return make("div", {},
    make("h3", {}, arm.name),
    make("p", { class: arm.verdict ? `verdict ${toneOf(arm)}` : "" }, arm.summary),
    note(`${percent(arm.share)} of readers, ${number(arm.sessions)} sessions`));
}

// An arm's difference from main, drawn and in words. `widest` is the value at the plot's edge.
/** @type {(result: SignalResult, widest: number) => Content} */
function interval(result, widest) {
  const { difference, low, high } = result;
  if (!result.verdict || difference == null || low == null || high == null) return [make("span"), make("span")];
  const x = (/** @type {number} */ value) => `${50 + (REACH * value) / (widest || 1)}%`;
  const words = `${signed(difference)} (${signed(low)} to ${signed(high)})`;
  return [
    make("svg", { class: toneOf(result), role: "img", "aria-label": words },
      make("line", { class: "zero", x1: "50%", x2: "50%", y1: 0, y2: "100%" }),
      make("line", { x1: x(low), x2: x(high), y1: "50%", y2: "50%" }),
      make("circle", { cx: x(difference), cy: "50%", r: 5 })),
    note(words),
  ];
}

/** @type {(signal: string, arms: ArmResult[]) => HTMLElement} */
function plot(signal, arms) {
  const edges = arms.flatMap((arm) => [arm.signals[signal].low, arm.signals[signal].high]);
  const widest = Math.max(...edges.map((edge) => Math.abs(edge ?? 0)));
  return make("section", { class: "card" },
    make("h2", {}, `${signal} per session`),
    widest > 0 && note("A dot is an arm's difference from main, and its bar the 95% interval. Right of the line is more."),
    arms.map((arm) => make("div", { class: "interval" },
      make("p", {}, arm.name),
      make("p", { class: "value" }, known(arm.signals[signal].mean)),
      interval(arm.signals[signal], widest))));
}

/** @type {(arms: ArmResult[]) => Content} */
function deliveries(arms) {
  const names = [...new Set(arms.flatMap((arm) => Object.keys(arm.commitments)))].sort();
  const rows = names.slice(0, MOST_COMMITMENTS).flatMap((name) => arms
    .filter((arm) => Object.hasOwn(arm.commitments, name))
    .map((arm) => [name, arm.name, number(arm.commitments[name].delivered), known(arm.commitments[name].per_session)]));
  return names.length > 0 && make("section", { class: "card learned", id: "deliveries" },
    make("h2", {}, "What each promise got"),
    table(["Promise", "Arm", "Delivered", "Per session"], rows),
    names.length > MOST_COMMITMENTS && note(`These are the first ${MOST_COMMITMENTS} of ${number(names.length)}.`));
}

/** @type {(results: ExperimentResults) => Content} */
function report({ name, start, end, warnings, arms, experiments }) {
  const others = experiments.filter((other) => other !== name);
  return [
    make("section", { class: "card" },
      make("h2", {}, name),
      note(`From ${moment(seconds(start))} ${end ? `to ${moment(seconds(end))}` : "until now"}`),
      arms.map(verdict),
      warnings.length > 0 && make("ul", { class: "warn" }, warnings.map((warning) => make("li", {}, warning)))),
    Object.keys(arms[0].signals).map((signal) => plot(signal, arms)),
    deliveries(arms),
    others.length > 0 && make("p", { class: "controls" }, "Other experiments:",
      others.map((other) => link(other, { page: "experiment", name: other }))),
  ];
}

/** @type {Page} */
export const experimentPage = {
  isOffered: ({ plan }) => Boolean(plan.experiment) || place("page") === "experiment",
  async read(_site, slowToo) {
    if (!slowToo) return;
    const name = place("name");
    try {
      answer = { name, results: await get("experiment", { name }) };
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 404)) throw error;
      answer = { name, refusal: error.message };
    }
  },
  draw() {
    if (answer?.name !== place("name")) return note("Reading the results…");
    return answer.results ? report(answer.results) : make("p", { class: "card" }, answer.refusal);
  },
};
