// The day at a glance: problems first, then every commitment.

import { downloadHistory } from "./api.js";
import { charts } from "./chart.js";
import { editDeal, holdPrice, releasePrice, setPaused } from "./deal.js";
import { guarded } from "./dialog.js";
import { button, figure, make, note, table } from "./dom.js";
import { amount, chance, dates, delivered, number, percent, problem, promise, seconds, verdict } from "./words.js";

export const PAGE = 25;
const MOST_PROBLEMS = innerWidth < 760 ? 3 : 5;
const MOST_PERIODS = 7;

function inOrder(status) {
  const urgency = new Map(status.commitments.map((each) => [each, verdict(each, status).urgency]));
  const doubt = (each) => (urgency.get(each) < 4 ? each.chance ?? 0 : 1);
  return [...status.commitments].sort((a, b) => urgency.get(a) - urgency.get(b) || doubt(a) - doubt(b));
}

function problems(view, sorted) {
  const troubled = sorted.filter((each) => problem(each, view.status));
  const { warnings } = view.status;
  if (!troubled.length && !warnings.length) return make("section", { id: "problems", class: "card good" }, "Nothing needs attention.");
  return make("section", { id: "problems", class: "card alarm" }, make("h2", {}, "Needs attention"),
    make("ul", {},
      troubled.slice(0, MOST_PROBLEMS).map((each) => make("li", {},
        button(each.name, () => view.find(each.name), { class: `link ${verdict(each, view.status).alarm}` }), " ", problem(each, view.status))),
      troubled.length > MOST_PROBLEMS && make("li", {}, `${number(troubled.length - MOST_PROBLEMS)} more are at the top of the list below.`),
      warnings.map((each) => make("li", {}, each))));
}

function summary({ status }) {
  const own = status.commitments.filter((each) => !each.family && (each.state !== "inactive" || each.outcome));
  const off = own.filter((each) => verdict(each, status).urgency < 4 || each.state === "paused").length;
  const all = status.each.reduce((sum, each) => sum + each.values, own.length);
  const fine = all - status.each.reduce((sum, each) => sum + Math.max(each.missed, each.in_trouble), off);
  const age = status.priced_at && Math.max(0, Math.round(seconds(status.time) - seconds(status.priced_at)));
  const measured = status.holdout?.objective;
  return make("section", { id: "summary" }, [
    figure("Promises on course", `${number(fine)} of ${number(all)}`, fine < all ? "bad" : "good"),
    figure(`Pages, ${dates(status.period)}`, number(status.sessions)),
    figure("Engagement given up", percent(status.given_up / (Math.abs(status.objective + status.given_up) || 1))),
    measured?.low != null && figure("As the holdout measures it", [measured.low, measured.high].map((each) => percent(each / measured.held_out)).join(" to ")),
    figure("Prices", status.held ? "held by hand" : status.priced_at ? `set ${age < 120 ? `${age} s` : `${Math.round(age / 60)} min`} ago` : "not set yet", status.held || !status.priced_at ? "warn" : ""),
  ].map((each) => each && make("div", { class: "card" }, each)));
}

function controls(each) {
  const name = each.family ?? each.name;
  const paused = each.paused;
  return make("div", { class: "controls" },
    button(each.family ? "Edit all values" : "Edit", guarded(() => editDeal(name))),
    button(`${paused ? "Resume" : "Pause"}${each.family ? " all values" : ""}`, guarded(() => setPaused(name, !paused))),
    each.held ? button("Release price", guarded(() => releasePrice(each.name))) : button("Hold price", () => holdPrice(each)));
}

function pastPeriods(each, rows) {
  const tones = { kept: "good", missed: "bad" };
  const outcome = (row) => [
    make("span", { class: tones[row.outcome] ?? "faint" }, row.outcome ?? "nothing owed"),
    row.note && note(row.note),
  ];
  return [
    make("h3", {}, "Past periods"),
    rows.length ? [
      table(["Period", "Promised", "Delivered", "Outcome"],
        rows.slice(0, MOST_PERIODS).map((row) => [dates(row), promise(row), delivered(row), outcome(row)])),
      button("Download CSV", guarded(() => downloadHistory(each.name)), { class: "link" }),
    ] : note("None has ended yet."),
  ];
}

function details(view, each) {
  const { series = { times: [], delivered: [], prices: [] }, history } = view.details.get(each.name) ?? {};
  return make("div", { class: "details" },
    charts(each, view.status, series),
    make("div", {},
      problem(each, view.status) && make("p", { class: verdict(each, view.status).alarm }, problem(each, view.status)),
      make("div", { class: "figures" },
        figure("Dates", dates(each.window)), figure("Heading for", amount(each, each.projected)),
        figure(each.held ? "Price, held" : "Price", number(each.price)), figure("Cost so far", number(each.cost)),
        each.id && figure("Order number", each.id)),
      view.caller.may_change && controls(each),
      history && pastPeriods(each, history)));
}

function row(view, each) {
  const { word, tone } = verdict(each, view.status);
  const open = view.open.has(each.name);
  return make("article", { class: "card", "data-key": each.name },
    make("div", { class: "row" },
      make("div", { class: "title" },
        make("h2", {}, button(each.name, () => view.toggle(each.name), { class: "link", "aria-expanded": String(open) })),
        each.description && note(each.description)),
      figure(`${each.signal}, ${promise(each)}`, delivered(each)),
      figure("Chance", each.outcome ? "settled" : chance(each.chance)),
      make("span", { class: `state ${tone}` }, word)),
    open && details(view, each));
}

function slots({ status }) {
  const cells = (each) => [[each.surface, each.slot].filter(Boolean).join(", "), number(each.ranked), percent(each.seen_share), number(each.clicks),
    number(each.weight), each.weight_by_clicks == null ? "" : number(each.weight_by_clicks)];
  return status.slots?.length > 0 && make("section", { id: "slots", class: "card" }, make("h2", {}, "What readers saw"),
    table(["Slot", "Ranked", "Seen", "Clicks", "Weight", "Weight by clicks"], status.slots.map(cells)));
}

export function promisesPage(view) {
  const sorted = inOrder(view.status);
  const sought = view.search.toLowerCase();
  const found = sorted.filter((each) => [each.name, each.description, each.id].some((text) => text?.toLowerCase().includes(sought)));
  const unlisted = view.status.each.reduce((sum, each) => sum + each.values - each.listed, 0);
  view.shown = found.slice(0, view.most);
  return [
    problems(view, sorted),
    summary(view),
    make("div", { class: "controls", "data-key": "tools" },
      make("input", { id: "search", type: "search", placeholder: "Find a commitment", "aria-label": "Find a commitment", oninput: (event) => view.filter(event.target.value) }),
      button("Download history", guarded(() => downloadHistory())),
      view.caller.may_change && view.status.held && button("Release all prices", guarded(() => releasePrice())),
      view.caller.may_change && button("Quote a deal", guarded(() => editDeal()), { class: "primary" })),
    make("section", { id: "commitments" }, view.shown.map((each) => row(view, each))),
    make("div", { id: "more", class: "controls" },
      !found.length && note(sorted.length ? "No commitment has that in its name or description." : "There is no commitment yet."),
      found.length > view.most && button(`Show more of the ${number(found.length)}`, () => view.showMore()),
      unlisted > 0 && button(`List the other ${number(unlisted)} values`, () => view.listEveryValue())),
    slots(view),
  ];
}
