// Why is this item here? One page, ranked with the prices and without them.
// In an item's explanation, `left_out` says why a gate or a hard cap kept it off the page, and
// `sunk_by` names a cap with no room that sent it to the bottom.

import { Refusal, sendText } from "./api.js";
import { button, byId, make, note, table, typedInto } from "./dom.js";
import { asSentence, listed, messageOf, number } from "./words.js";

/** @typedef {"slot" | "slot_without_prices"} SlotKey */

const MOST_ROWS = 50;
// The request as text and as parsed, its explanation, and the `most` rows to show.
/** @type {{ text: string, request: RankRequest | null, reply: ExplainedPage | null, error: string, most: number }} */
const page = { text: "", request: null, reply: null, error: "", most: MOST_ROWS };

// A reviver for JSON.parse that keeps a 64-bit id as text, since a JavaScript number would round
// it.
/** @type {(key: string, value: unknown, context?: { source?: string }) => unknown} */
const keepDigits = (_key, value, { source = "" } = {}) => (/^-?\d{16,}$/.test(source) && !Number.isSafeInteger(value) ? source : value);
const parsed = (/** @type {string} */ text) => JSON.parse(text, keepDigits);

// Throws the error again, in plainer words if the service found the request invalid.
/** @type {(error: unknown) => never} */
function reworded(error) {
  if (!(error instanceof Refusal) || error.status !== 422) throw error;
  try {
    JSON.parse(page.text);
  } catch {
    throw new Error("this is not a whole request in JSON; paste all of its body, from the first { to the last }");
  }
  throw new Error(`this request cannot be ranked: ${error.message}`);
}

/** @type {(site: Site, textOf: () => string | Promise<string>) => Promise<void>} */
async function explain(site, textOf) {
  try {
    page.text = await textOf();
    Object.assign(byId("page"), { value: page.text });
    if (!page.text.trim()) throw new Error("paste a request first, or take a sampled page");
    page.reply = parsed(await sendText("POST", "explain", page.text).catch(reworded));
    Object.assign(page, { request: parsed(page.text), error: "", most: MOST_ROWS });
  } catch (error) {
    Object.assign(page, { reply: null, error: asSentence(messageOf(error)) });
  }
  site.draw();
}

/** @type {(pairs: [string, unknown][]) => string} */
const pairsText = (pairs) => pairs.filter(([, value]) => value != null).map(([name, value]) => `${name}: ${[value].flat().join(", ")}`).join("; ");

// Each item's attributes as text, by id. The request may have `items` or `columns`.
/** @type {(request: RankRequest) => Map<ItemId | undefined, string>} */
function attributesOf({ items, columns }) {
  if (items) return new Map(items.map((item) => [item?.id, pairsText(Object.entries(item?.attributes ?? {}))]));
  return new Map(columns.id.map((id, place) => [id, pairsText(Object.entries(columns.attributes ?? {}).map(([name, values]) => [name, values[place]]))]));
}

// How the prices moved an item. Up and down go by the slots' weights, since a later slot may weigh
// more.
/** @type {(item: Explanation, weights?: number[]) => HTMLElement} */
function movement(item, weights = []) {
  const { slot, slot_without_prices: before } = item;
  const isBarred = item.left_out || item.sunk_by;
  if (!slot && !before && !isBarred && item.promoted_by.length) return make("span", { class: "warn" }, "promoted, but not enough");
  if (slot === before) return make("span", { class: "faint" }, slot ? "stays" : "not shown");
  if (!before) return make("span", { class: "good" }, "onto the page");
  if (!slot) return make("span", { class: "bad" }, `off the page, from ${before}`);
  const gain = weights[slot - 1] - weights[before - 1] || before - slot;
  return make("span", { class: gain > 0 ? "good" : "bad" }, `${gain > 0 ? "promoted" : "demoted"} from ${before}`);
}

/** @type {(item: Explanation) => Content} */
function causes(item) {
  const signed = (/** @type {number} */ value) => `${value > 0 ? "+" : "−"}${number(Math.abs(value))}`;
  const prices = Object.entries(item.commitments).filter(([, added]) => added).sort(([, one], [, other]) => Math.abs(other) - Math.abs(one));
  const reasons = [
    item.pinned && "It is pinned.", item.left_out && `It is left out: ${item.left_out}.`, item.sunk_by && `The cap ${item.sunk_by} has no room for it.`,
    item.pushed_off_by.length > 0 && `It was pushed off by ${listed(item.pushed_off_by)}.`,
    ...prices.map(([name, added]) => `${signed(added)} from ${name}`),
    item.exploration && `${signed(item.exploration)} to find out more about it`,
  ].filter(Boolean);
  return reasons.length ? reasons.map((text) => make("p", {}, text)) : item.slot !== item.slot_without_prices && note("Other items moved past it.");
}

// Each signal's learned value, and the factors that it is the product of. A factor of 1 is left
// out.
/** @type {(item: Explanation) => Content} */
function lessons({ learned = {}, learned_terms = {} }) {
  return Object.entries(learned).map(([signal, value]) => {
    const { item, ...factors } = learned_terms[signal] ?? {};
    const telling = Object.entries(factors).filter(([, factor]) => factor !== 1);
    return [
      make("p", {}, `${signal}: ${number(value)}`),
      telling.length > 0 && [note(`${number(item)} for the item`), telling.map(([name, factor]) => note(`× ${number(factor)} for ${name}`))],
    ];
  });
}

/** @type {(site: Site, request: RankRequest, reply: ExplainedPage) => Content} */
function result(site, request, reply) {
  const attributes = attributesOf(request);
  const named = (/** @type {Explanation} */ item) => [String(item.id), note(attributes.get(item.id))];
  const shown = (/** @type {SlotKey} */ key) => reply.explain.filter((item) => item[key]).sort((one, other) => Number(one[key]) - Number(other[key])).slice(0, page.most);
  /** @type {(title: string, key: SlotKey) => HTMLElement} */
  const column = (title, key) => make("div", {}, make("h3", {}, title),
    make("ol", { start: request.first_slot ?? 1 }, shown(key).map((item) => make("li", { class: item.slot !== item.slot_without_prices && "moved" }, named(item)))));
  const isMoved = (/** @type {Explanation} */ item) => item.slot || item.slot_without_prices || item.left_out || item.sunk_by;
  const passedOver = reply.explain.filter((item) => !isMoved(item) && item.promoted_by.length).sort((one, other) => other.score - one.score);
  const involved = [...reply.explain.filter(isMoved), ...passedOver];
  const weights = site.plan.surfaces?.[request.surface ?? ""]?.positions ?? site.plan.positions;
  const isLearned = reply.explain.some((item) => Object.keys(item.learned ?? {}).length > 0);
  const headers = ["Slot", "Item", "Move", "Own worth", ...(isLearned ? ["Learned"] : []), "Added"];
  const cells = (/** @type {Explanation} */ item) => [item.slot ?? "", named(item), movement(item, weights), number(item.base),
    ...(isLearned ? [lessons(item)] : []), causes(item)];
  const context = pairsText([...Object.entries(request.context ?? {}), ["surface", request.surface]]);
  return [
    make("section", { id: "rankings", class: "card" }, make("h2", {}, "The page"),
      note(`${number(reply.explain.length)} candidates. ${context}`),
      reply.holdout && make("p", { class: "warn" }, "This page fell in the holdout, so it is ranked without prices."),
      make("div", { class: "pair" }, column("Without prices", "slot_without_prices"), column("With prices", "slot"))),
    make("section", { id: "causes", class: "card" }, make("h2", {}, "What moved each item"),
      note(`Amounts are of ${site.status.cost_unit}, in the item's slot. The ranking goes by its own worth plus what the prices add.`),
      table(headers, involved.slice(0, page.most).map(cells)),
      involved.length > page.most && button("Show more", () => { page.most += 2 * MOST_ROWS; site.draw(); })),
  ];
}

/** @type {Page} */
export const explainPage = {
  draw(site) {
    const sampled = () => sendText("GET", "sample/page");
    return [
      make("section", { class: "card groups", "data-key": "ask" }, make("h2", {}, "Why is this item here?"),
        note("The page is ranked at the present prices. It is not counted."),
        make("label", {}, "A request to /rank", make("textarea", { id: "page", rows: 3, spellcheck: "false", placeholder: "Paste one here, or take a sampled page." }, page.text)),
        make("div", { class: "controls" },
          button("Take a sampled page", () => explain(site, sampled), { class: "primary" }),
          button("Explain the pasted page", () => explain(site, () => typedInto("page")))),
        page.error && make("p", { class: "bad", role: "alert" }, page.error)),
      page.request && page.reply && result(site, page.request, page.reply),
    ];
  },
};
