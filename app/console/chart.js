// One commitment's delivery and price, over its period or flight or the latest part of that.
// Its *standing* is its entry in the status, in which `window` is that period or flight. Its
// *series* has its delivery and price at earlier times.

import { make, note } from "./dom.js";
import { amount, moment, number, seconds } from "./words.js";

/** @typedef {[tag: "polygon" | "polyline", name: string, points: number[][]]} Shape Each point is a time and a value. */

// The margins of a chart, in pixels.
const RIGHT = 4;
const TOP = 8;
const BOTTOM = 22;
const LETTER = 7.7; // the width of the widest letter, in pixels

// Each range's name, and how many seconds it looks back from now.
/** @type {Record<string, [name: string, seconds: number]>} */
export const RANGES = {
  whole: ["start to end", Infinity], so_far: ["so far", Infinity], day: ["the last day", 86_400], hours: ["the last 6 hours", 21_600], hour: ["the last hour", 3600],
};

// Round numbers for an axis that covers these values, about `most` steps from end to end.
/** @type {(values: number[], most: number) => number[]} */
function roundTicks(values, most) {
  let low = Math.min(...values);
  let high = Math.max(...values);
  const isFlat = !(high - low > 1e-3 * Math.abs(high));
  if (isFlat) {
    low -= Math.abs(low) / 10;
    high += Math.abs(high) / 10 || 1;
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * ([1, 2, 5].find((factor) => (high - low) / (power * factor) <= most + 1e-9) ?? 10);
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

/** @type {(label: string, size: number[], span: number[], shapes: Shape[], show: (value: number) => string) => Element} */
function chart(label, [width, height], [start, end], shapes, show) {
  const ticks = roundTicks(shapes.flatMap(([, , points]) => points.map(([, value]) => value)), height > 120 ? 5 : 2);
  const left = Math.max(52, 8 + LETTER * Math.max(...ticks.map((tick) => show(tick).length)));
  const highest = ticks[ticks.length - 1];
  const x = (/** @type {number} */ time) => left + (width - left - RIGHT) * (time - start) / (end - start);
  const y = (/** @type {number} */ value) => TOP + (height - TOP - BOTTOM) * (highest - value) / (highest - ticks[0]);
  const isLong = end - start > 4 * 86_400;
  const style = { day: end - start > 90_000, clock: !isLong, exact: end - start < 600 };
  // The time axis is cut in four if the labels have room, and else in two.
  const parts = width - left < 1.5 * 4 * LETTER * (moment(start, style).length + 1) ? 2 : 4;
  const anchor = (/** @type {number} */ place) => (place === 0 ? "start" : place === parts ? "end" : "middle");
  const times = Array.from({ length: parts + 1 }, (_, index) => start + (end - start) * index / parts);
  return make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    ticks.map((tick) => [
      make("line", { class: "grid", x1: left, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      make("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, show(tick))]),
    times.map((time, place) => make("text", { x: x(time), y: height - 5, "text-anchor": anchor(place) }, moment(time, style))),
    shapes.map(([tag, name, points]) => make(tag, { class: name, points: points.map(([time, value]) => `${x(time)},${y(value)}`).join(" ") })));
}

/** @type {(name: string, text: string) => HTMLElement} */
const key = (name, text) => make("span", { class: `key ${name}` }, text);

/** @type {(standing: Standing, status: Status, series: Series, range: string) => Content} */
export function charts(standing, status, series, range) {
  const [start, end] = [standing.window.start, standing.window.end].map(seconds);
  const now = Math.min(end, Math.max(start, seconds(status.time)));
  const isWhole = range === "whole" || now === start;
  const span = isWhole ? [start, end] : [Math.max(start, now - RANGES[range][1]), now];
  const past = (/** @type {number[]} */ values) => series.times.map((time, index) => [time, values[index]]).filter(([time]) => span[0] <= time && time <= now);
  const isTotal = standing.measure === "total";
  const here = [now, standing.delivered];
  const width = Math.min(560, innerWidth - 60);
  // An average or a share is drawn only from this time on, since its first swings would flatten the rest.
  const settled = start + (now - start) / 10;
  const bounds = isWhole || !isTotal ? [standing.at_least, standing.at_most].filter((bound) => bound != null) : [];
  const band = isWhole && standing.band;
  /** @type {Shape[]} */
  const delivery = [];
  if (band) delivery.push(["polygon", "band", [here, ...band.map((value) => [end, value])]]);
  for (const bound of bounds) delivery.push(["polyline", "bound", span.map((time) => [time, bound])]);
  const origin = isTotal && span[0] === start ? [[start, 0]] : [];
  delivery.push(["polyline", "delivered", [...origin, ...past(series.delivered).filter(([time]) => isTotal || time > settled), here]]);
  if (isWhole && standing.state !== "inactive") delivery.push(["polyline", "forecast", [here, [end, standing.projected]]]);
  // Leave out the prices from times when the plan had another objective, and so another unit.
  const inUnit = new Set(series.times.filter((_, index) => series.cost_units[index] === status.cost_unit));
  const pastPrices = past(series.prices).filter(([time]) => inUnit.has(time));
  // The first shape draws nothing. It makes the axis include 0.
  /** @type {Shape[]} */
  const prices = [["polyline", "none", [[span[0], 0]]], ["polyline", "delivered", [...pastPrices, [now, standing.price]]]];
  return [
    chart(`Delivered ${amount(standing, standing.delivered)}, heading for ${amount(standing, standing.projected)}`, [width, 190], span, delivery,
      (value) => amount(standing, value)),
    note(key("delivered", "delivered"), bounds.length > 0 && key("bound", "promise"), isWhole && key("forecast", "forecast"),
      band && key("band", "likely range if the price does not change")),
    make("h3", {}, "Price"),
    chart(`The price is ${number(standing.price)}`, [width, 90], span, prices, number),
    note(`The price is the ${status.cost_unit} that the site gives up for one more unit. Above 0 it lifts items, and below 0 it holds them back.`),
  ];
}
