// The day at a glance: problems first, then every commitment. With `deal` in the address, that one alone.

import { download } from "./api.js";
import { attention, fallsShortLater, lookAhead } from "./attention.js";
import { card, readDetails } from "./card.js";
import { guarded } from "./dialog.js";
import { button, figure, make, note, table } from "./dom.js";
import { editDeal } from "./edit_deal.js";
import { filter } from "./fields.js";
import { releasePrice } from "./holds.js";
import { link, place } from "./place.js";
import { dates, number, percent, seconds, verdict } from "./words.js";

const PAGE = 25; // cards that are shown at first
const OPEN_AT_FIRST = 4; // in a plan with no more commitments than this, all are open
const collator = new Intl.Collator("en", { numeric: true });
/** @type {Record<string, [text: string, compare: (one: Standing, other: Standing) => number]>} */
const ORDERS = {
  worst: ["the worst first", () => 0],
  name: ["name", (one, other) => collator.compare(one.name, other.name)],
  customer: ["customer", (one, other) => Number(!one.customer) - Number(!other.customer) || collator.compare(one.customer ?? "", other.customer ?? "")],
  end: ["the soonest to end", (one, other) => seconds(one.window.end) - seconds(other.window.end)],
  cost: ["the costliest first", (one, other) => other.cost - one.cost],
};

// How the list is filtered and sorted. `most` is how many cards are shown, and `every` says that
// the user asked for all the values of the commitments with `each`.
const list = { search: "", state: "", customer: "", order: "worst", most: PAGE, every: false };
/** @type {Standing[]} */
let shown = [];
/** @type {Set<string> | undefined} */
let open; // the names of the open cards; it is set when the first status arrives

// A standing is one commitment's entry in the status. The lower its urgency, the worse it is: below
// 4 it is in trouble now, and 4 means that it missed last time or will fall short later. Those in
// trouble that are equally urgent go by their chance, the lowest first.
/** @type {(status: Status) => Standing[]} */
function worstFirst(status) {
  const rated = status.commitments.map((standing) => {
    const urgency = Math.min(verdict(standing, status).urgency, fallsShortLater(standing.name) ? 4 : Infinity);
    return { standing, urgency, doubt: urgency < 4 ? standing.chance ?? 0 : 1 };
  });
  return rated.sort((one, other) => one.urgency - other.urgency || one.doubt - other.doubt).map(({ standing }) => standing);
}

/** @type {(status: Status) => HTMLElement} */
function summary(status) {
  // A family is a commitment with `each`. Its values are counted from `status.each`, since the
  // status may list only some of them.
  const single = status.commitments.filter((standing) => !standing.family && (standing.state !== "inactive" || standing.outcome));
  const off = single.filter((standing) => verdict(standing, status).urgency < 4 || standing.state === "paused").length;
  const all = status.each.reduce((sum, family) => sum + family.values, single.length);
  const fine = all - status.each.reduce((sum, family) => sum + Math.max(family.missed, family.in_trouble), off);
  const age = status.priced_at ? Math.max(0, Math.round(seconds(status.time) - seconds(status.priced_at))) : 0;
  const measured = status.holdout?.objective;
  return make("section", { id: "summary" }, [
    figure("Promises on course", `${number(fine)} of ${number(all)}`, fine < all ? "bad" : "good"),
    figure(`Pages, ${dates(status.period)}`, number(status.sessions)),
    figure(`Share of ${status.cost_unit} given up`, percent(status.given_up / (Math.abs(status.objective + status.given_up) || 1))),
    measured?.low != null && measured.high != null && figure("As the holdout measures it", [measured.low, measured.high].map((edge) => percent(edge / measured.held_out)).join(" to ")),
    figure("Prices", status.held ? "held by hand" : status.priced_at ? `set ${age < 120 ? `${age} s` : `${Math.round(age / 60)} min`} ago` : "not set yet", status.held || !status.priced_at ? "warn" : ""),
  ].map((content) => content && make("div", { class: "card" }, content)));
}

/** @type {(status: Status) => Content} */
function slots(status) {
  const cells = (/** @type {Slot} */ slot) => [[slot.surface, slot.slot].filter(Boolean).join(", "), number(slot.ranked), number(slot.views), percent(slot.seen_share), number(slot.clicks),
    number(slot.weight), slot.weight_by_clicks == null ? "" : `${number(slot.weight_by_clicks)}${slot.shuffled ? ", shuffled" : ""}`];
  return status.slots.length > 0 && make("section", { id: "slots", class: "card" }, make("h2", {}, "What readers saw"),
    table(["Slot", "Ranked", "Views", "Seen", "Clicks", "Weight", "Weight by clicks"], status.slots.map(cells)));
}

/** @type {(standing: Standing, status: Status) => string[]} */
const statesOf = (standing, status) => [verdict(standing, status).word, ...(standing.held ? ["price held"] : [])];

/** @type {(site: Site, sorted: Standing[]) => Content} */
function tools(site, sorted) {
  /** @type {(key: keyof typeof list) => (value: string) => void} */
  const set = (key) => (value) => {
    const before = promisesPage.wantsEveryValue();
    Object.assign(list, { [key]: value, most: PAGE });
    site.draw();
    if (!before && promisesPage.wantsEveryValue() && site.status.each.length) site.refresh();
  };
  /** @type {(texts: (string | null)[], chosen: string) => string[][]} */
  const options = (texts, chosen) => [["", "all"], ...[...new Set([...texts, chosen])].flatMap((text) => text || []).sort(collator.compare).map((text) => [text, text])];
  const { may_change: mayChange } = site.caller;
  return [
    make("div", { class: "controls", "data-key": "tools" },
      make("input", { id: "search", type: "search", value: list.search, placeholder: "Find a commitment", "aria-label": "Find a commitment", oninput: (event) => set("search")(event.target.value) }),
      button("Download history", guarded(() => download("history"))),
      mayChange && site.status.held && button("Release all prices", guarded(() => releasePrice())),
      mayChange && button("Quote a deal", guarded(() => editDeal(site)), { class: "primary" })),
    make("div", { class: "controls filters", "data-key": "filters" },
      filter("State", options(sorted.flatMap((standing) => statesOf(standing, site.status)), list.state), list.state, set("state")),
      filter("Customer", options(sorted.map((standing) => standing.customer), list.customer), list.customer, set("customer")),
      filter("Sort by", Object.entries(ORDERS).map(([key, [text]]) => [key, text]), list.order, set("order"))),
  ];
}

/** @type {(standing: Standing, status: Status) => boolean} */
function isWanted(standing, status) {
  const sought = list.search.trim().toLowerCase();
  return [standing.name, standing.description, standing.id, standing.customer].some((text) => text?.toLowerCase().includes(sought))
    && [standing.customer, ""].includes(list.customer) && [...statesOf(standing, status), ""].includes(list.state);
}

/** @type {(site: Site) => HTMLElement} */
function cards(site) {
  const toggle = (/** @type {string} */ name) => () => {
    if (!open?.delete(name)) open?.add(name);
    site.draw();
    site.refresh();
  };
  return make("section", { id: "commitments", "data-key": "cards" },
    shown.map((standing) => card(site, standing, isOpen(standing), toggle(standing.name))));
}

/** @type {(standing: Standing) => boolean} */
const isOpen = ({ name }) => name === place("deal") || Boolean(open?.has(name));

/** @type {(site: Site, sorted: Standing[], wanted: string) => Content} */
function oneDeal(site, sorted, wanted) {
  const found = sorted.filter((standing) => [standing.name, standing.family, standing.id].includes(wanted));
  shown = found.slice(0, PAGE);
  if (found.length === 1) open?.add(found[0].name);
  return [link("All promises", { page: "promises" }), found.length ? cards(site) : note(`The plan has no commitment named ${wanted}.`)];
}

/** @type {Page & { wantsEveryValue(): true | null }} */
export const promisesPage = {
  // The status lists only the worst values of a commitment with `each`, unless all are asked for.
  // One value is named as in `deal[value]`, so the address of its page ends in a bracket.
  wantsEveryValue: () => Boolean(list.every || list.search || list.state || place("deal")?.endsWith("]")) || null,

  async read(site, slowToo) {
    lookAhead(site);
    for (const standing of shown.filter(isOpen)) await readDetails(standing, slowToo);
  },

  draw(site) {
    const { status } = site;
    const sorted = worstFirst(status);
    open ??= new Set(sorted.length <= OPEN_AT_FIRST ? sorted.map(({ name }) => name) : []);
    const wanted = place("deal");
    if (wanted != null) return oneDeal(site, sorted, wanted);
    const found = sorted.filter((standing) => isWanted(standing, status)).sort(ORDERS[list.order][1]);
    const unlisted = status.each.reduce((sum, family) => sum + family.values - family.listed, 0);
    shown = found.slice(0, list.most);
    return [
      attention(site, sorted), summary(status), tools(site, sorted), cards(site),
      make("div", { id: "more", class: "controls" },
        !found.length && note(sorted.length ? "No commitment matches." : "There is no commitment yet."),
        found.length > list.most && button(`Show more of the ${number(found.length)}`, () => { list.most += 2 * PAGE; site.draw(); }),
        unlisted > 0 && button(`List the other ${number(unlisted)} values`, () => { list.every = true; site.refresh(); })),
      slots(status),
    ];
  },
};
