// One commitment's delivery and price over its period or flight.

import { make, note } from "./dom.js";
import { amount, moment, number, seconds } from "./words.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [58, 24, 8, 22];

function roundTicks(values, most) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (!(high - low > 1e-6 * Math.abs(high))) [low, high] = [low - Math.abs(low) / 10, high + (Math.abs(high) / 10 || 1)];
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((each) => (high - low) / (power * each) <= most + 1e-9);
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, n) => (first + n) * step);
}

// Each of `shapes` is [tag, class, [[time, value], ...]].
function chart(label, [width, height], [start, end], shapes, show) {
  const ticks = roundTicks(shapes.flatMap(([, , points]) => points.map(([, value]) => value)), height > 120 ? 5 : 2);
  const x = (time) => LEFT + (width - LEFT - RIGHT) * (time - start) / (end - start);
  const y = (value) => TOP + (height - TOP - BOTTOM) * (ticks.at(-1) - value) / (ticks.at(-1) - ticks[0]);
  const long = end - start > 2 * 86400;
  const parts = width < 420 && (long || end - start < 600) ? 2 : 4;
  const times = Array.from({ length: parts + 1 }, (_, n) => start + (end - start) * n / parts);
  return make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    ticks.map((tick) => [
      make("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      make("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, show(tick))]),
    times.map((time) => make("text", { x: x(time), y: height - 5, "text-anchor": "middle" },
      moment(time, { day: long, clock: !long, exact: end - start < 600 }))),
    shapes.map(([tag, name, points]) => make(tag, { class: name, points: points.map(([t, v]) => `${x(t)},${y(v)}`).join(" ") })));
}

const key = (name, text) => make("span", { class: `key ${name}` }, text);

export function charts(each, status, series) {
  const span = [each.window.start, each.window.end].map(seconds);
  const now = Math.min(span[1], Math.max(span[0], seconds(status.time)));
  const past = (values) => series.times.map((time, n) => [time, values[n]]).filter(([time]) => time <= now);
  const [total, here] = [each.measure === "total", [now, each.delivered]];
  const width = Math.min(560, innerWidth - 60);
  const bounds = [each.at_least, each.at_most].filter((bound) => bound != null);
  const settled = span[0] + (now - span[0]) / 10; // an average's first swings would flatten the rest
  const delivery = [
    ...(each.band ? [["polygon", "band", [here, ...each.band.map((value) => [span[1], value])]]] : []),
    ...bounds.map((bound) => ["polyline", "bound", span.map((time) => [time, bound])]),
    ["polyline", "delivered", [...(total ? [[span[0], 0]] : []), ...past(series.delivered).filter(([time]) => total || time > settled), here]],
    ["polyline", "forecast", [here, [span[1], each.projected]]],
  ];
  const prices = [["polyline", "none", [[span[0], 0]]], ["polyline", "delivered", [...past(series.prices), [now, each.price]]]];
  return make("div", {},
    make("h3", {}, "Delivery"),
    chart(`Delivered ${amount(each, each.delivered)}, heading for ${amount(each, each.projected)}`, [width, 190], span, delivery,
      (value) => amount(each, value)),
    note(key("delivered", "delivered"), key("bound", "promise"), key("forecast", "forecast"),
      each.band && key("band", "likely range if the price stayed")),
    make("h3", {}, "Price"),
    chart(`The price is ${number(each.price)}`, [width, 90], span, prices, number),
    note("The price is what the site gives up for one more unit. Above 0 it lifts items, and below 0 it holds them back."));
}
