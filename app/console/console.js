// Every text goes in through textContent, so a commitment's name is never read as markup.
"use strict";

const REFRESH_MS = 2000;
const MOST_CARDS = 60;
const STATES = {
  unreachable: "unreachable", no_supply: "no supply", at_risk: "at risk",
  on_track: "on track", met: "met", inactive: "inactive",
};
const TROUBLED = ["unreachable", "no_supply", "at_risk"];
const byId = (id) => document.getElementById(id);
const seconds = (iso) => Date.parse(iso) / 1000;

function format(value) {
  const options = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return (value + 0).toLocaleString("en", options);
}

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function figure(label, value, className = "") {
  return element("div", "", element("p", "label", label), element("p", `value ${className}`, value));
}

// Each line is [class, [[time, value], ...]].
function chart(label, height, span, lines, fromZero) {
  const values = lines.flatMap(([, points]) => points.map(([, value]) => value));
  let low = Math.min(...values, fromZero ? 0 : Infinity);
  let high = Math.max(...values, fromZero ? 0 : -Infinity);
  if (!(high > low)) [low, high] = low ? [low - Math.abs(low) / 10, high + Math.abs(high) / 10] : [0, 1];
  const x = (time) => 52 + 284 * (time - span[0]) / (span[1] - span[0]);
  const y = (value) => 7 + (height - 14) * (high - value) / (high - low);
  const axis = ["axis", [[span[0], high], [span[0], low], [span[1], low]]];
  return shape("svg", { viewBox: `0 0 340 ${height}`, role: "img", "aria-label": label },
    ...[low, high].map((value) => shape("text", { x: 47, y: y(value) + 3, "text-anchor": "end" }, format(value))),
    ...[axis, ...lines].map(([name, points]) =>
      shape("polyline", { class: name, points: points.map(([t, v]) => `${x(t)},${y(v)}`).join(" ") })));
}

// Where delivery would be if it followed traffic exactly. A flight's pace goes by the clock.
function pace(each, bound, span, status, trace, now) {
  const inPeriod = each.window.start === status.period.start && each.window.end === status.period.end;
  if (!inPeriod || !status.projected_sessions) return [[span[0], 0], [span[1], bound]];
  const share = (sessions) => bound * sessions / status.projected_sessions;
  const past = trace.times.map((time, n) => [time, share(trace.sessions[n])]);
  return [[span[0], 0], ...past, [now, share(status.sessions)], [span[1], bound]];
}

function card(each, status, trace, series) {
  const span = [seconds(each.window.start), seconds(each.window.end)];
  const now = Math.min(span[1], Math.max(span[0], seconds(status.time)));
  const total = each.measure === "total";
  const show = each.measure === "share" ? (value) => `${format(100 * value)}%` : format;
  const bounds = [each.at_least, each.at_most].filter((bound) => bound !== null);
  const promise = bounds.length === 2 ? bounds.map(show).join(" to ") : `${each.at_most === null ? "≥" : "≤"} ${show(bounds[0])}`;
  const history = (values) => series.times.map((time, n) => [time, values[n]]);
  const delivery = [
    ...bounds.map((bound) => ["bound", span.map((time) => [time, bound])]),
    ...(total ? [["pace", pace(each, bounds[0], span, status, trace, now)]] : []),
    ["delivered", [...history(series.delivered).filter(([, value]) => total || value), [now, each.delivered]]],
    ["projection", [[now, each.delivered], [span[1], each.projected]]],
  ];
  const note = each.note ?? (each.most === null ? "" : `The nearest it can get is ${show(each.most)}.`);
  return element("article", "card",
    element("div", "title", element("h2", "", each.name), each.outcome === "missed"
      ? element("span", "state unreachable", "missed") : element("span", `state ${each.state}`, STATES[each.state])),
    element("div", "figures", figure("Delivered", show(each.delivered)),
      figure("Projected", show(each.projected), each.state), figure("Promised", promise)),
    element("p", "note", note),
    chart("Delivery", 130, span, delivery, total),
    element("p", "caption", `Blue: delivered, then projected. Plain: the promise.${total ? " Dashed: pace." : ""}`),
    element("div", "figures", figure("Price", format(each.price))),
    chart("Price history", 56, span, [["price", [...history(series.prices), [now, each.price]]]], true));
}

function render(status, trace) {
  const active = status.commitments.filter((each) => each.state !== "inactive" || each.outcome);
  const troubled = active.filter((each) => TROUBLED.includes(each.state) || each.outcome === "missed").length;
  const cost = status.given_up / (Math.abs(status.objective + status.given_up) || 1);
  const age = status.priced_at && Math.max(0, Math.round(seconds(status.time) - seconds(status.priced_at)));
  const pricing = status.held ? "held by an operator" : status.priced_at ? `checked ${age} s ago` : "job not seen yet";
  byId("period").textContent = `${status.period.start} to ${status.period.end}`.replaceAll("T", " ");
  byId("summary").replaceChildren(...[
    figure("Promises on course", `${active.length - troubled} of ${active.length}`, troubled ? "unreachable" : "met"),
    figure("Sessions this period", format(status.sessions)),
    figure("Engagement given up", `${(100 * cost).toFixed(2)}%`),
    figure(`Prices, version ${status.prices_version}`, pricing, status.held || !status.priced_at ? "at_risk" : ""),
  ].map((each) => element("div", "card", each)));

  const urgency = (each) => (each.outcome === "missed" ? -1 : TROUBLED.includes(each.state) ? TROUBLED.indexOf(each.state) : each.state === "inactive" ? 9 : 5);
  const series = new Map(trace.commitments.map((each) => [each.name, each]));
  const shown = [...status.commitments].sort((a, b) => urgency(a) - urgency(b)).slice(0, MOST_CARDS);
  const nothing = { times: [], delivered: [], prices: [] };
  byId("commitments").replaceChildren(...shown.map((each) => card(each, status, trace, series.get(each.name) ?? nothing)));
  const hidden = status.commitments.length - shown.length;
  byId("more").textContent = hidden ? `${hidden} more, none of them worse off than these.` : "";
}

async function get(path) {
  const response = await fetch(path, { headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` } });
  const body = await response.json();
  if (response.status === 401) sessionStorage.removeItem("token");
  if (!response.ok) throw new Error(body.detail);
  return body;
}

async function refresh() {
  if (sessionStorage.getItem("token")) {
    try {
      render(...await Promise.all([get("admin/status"), get("admin/trace")]));
      byId("trouble").hidden = true;
      byId("board").hidden = false;
    } catch (error) {
      byId("trouble").textContent = `Not up to date: ${error.message}`;
      byId("trouble").hidden = false;
    }
  }
  byId("sign-in").hidden = Boolean(sessionStorage.getItem("token"));
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  refresh();
});
// A token after # never reaches a server or its logs.
if (location.hash.length > 1) {
  sessionStorage.setItem("token", decodeURIComponent(location.hash.slice(1)));
  history.replaceState(null, "", location.pathname);
}
(async function loop() {
  await refresh();
  setTimeout(loop, REFRESH_MS);
})();
