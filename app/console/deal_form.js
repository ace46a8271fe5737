// The form for a deal. Earlier releases booked its daily cap as a second commitment, which is edited with it.

import { conditions } from "./conditions.js";
import { dayName, spanFields, spanOf } from "./dates.js";
import { make } from "./dom.js";
import { FieldError, choice, errorsIn, field, tick, typeInto, typedIn } from "./fields.js";
import { whose } from "./terms.js";

/** @type {(keyof Commitment)[]} */
const TEXTS = ["name", "customer", "id", "description", "signal", "of", "each", "at_least", "at_most", "period", "rate", "per", "fee", "max_price"];
/** @type {(keyof Commitment)[]} */
const CHOICES = ["measure", "count", "pace", "safety"];
/** @type {(keyof Commitment)[]} */
const TICKS = ["hard", "gated", "carry_over", "paused"];
/** @type {(keyof Commitment)[]} */
const RARE = ["hours", "each", "of", "max_price", "pace", "safety", ...TICKS];
/** @type {(keyof Commitment)[]} */
const SHARED_WITH_CAP = ["customer", "signal", "where", "when", "each", "start", "end", "hours"];
// It stands for a field that the form cannot read. The service refuses it, and judges no other key by it.
export const UNREADABLE = { unreadable: [] };

// What the form makes of its fields: the deal, any second commitment, and the errors that it finds itself.
/** @typedef {{ deal: Draft, cap?: Draft, errors: unknown[] }} Reading */

/** @type {(name: unknown) => string} */
const capName = (name) => `${name} (daily cap)`;
/** @type {(one: unknown, other: unknown) => boolean} */
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

// One that was edited apart from its deal is no longer changed with it.
/** @type {(deal: Partial<Commitment>, plan: Plan) => Commitment | undefined} */
export function dailyCapOf(deal, plan) {
  const cap = plan.commitments.find((other) => other.name === capName(deal.name));
  return cap?.period === "day" && SHARED_WITH_CAP.every((key) => same(cap[key], deal[key])) ? cap : undefined;
}

/** @type {(title: string, ...fields: Content[]) => HTMLElement} */
const group = (title, ...fields) => make("fieldset", {}, make("legend", {}, title), make("div", { class: "fields" }, fields));

/** @type {(deal: Partial<Commitment>, attributes: string[], unit: string) => HTMLElement} */
function rareFields(deal, attributes, unit) {
  return make("details", { open: RARE.some((key) => deal[key]) }, make("summary", {}, "Pace, hours and other settings"),
    make("div", { class: "fields" },
      choice("Pace", "pace", deal.pace, { cheapest: "where it costs least", even: "evenly", asap: "as soon as possible" }),
      choice("Safety", "safety", deal.safety, { normal: "normal", high: "high" }, "High misses less often, and costs more."),
      field("Hours", "hours", deal.hours?.join("; "), "Such as mon-fri 06:00-10:00; sat 08:00-12:00.",
        { options: ["mon-fri 06:00-10:00", "mon-fri 09:00-17:00", "sat-sun", "18:00-24:00"] }),
      field("Highest price", "max_price", deal.max_price, `The most ${unit} to give up for one unit.`),
      field("For each value of", "each", deal.each, "It then stands for one promise for each value.", { options: attributes }),
      field("Different values of", "of", deal.of, "Only if what is counted is distinct.", { options: attributes }),
      tick("Never pass At most", "hard", deal.hard, "Its items are left out, even if that leaves slots empty."),
      tick("Show its items only when it counts", "gated", deal.gated, "They are left out at other times and for other readers."),
      tick("Make up a short period in the next", "carry_over", deal.carry_over),
      tick("Paused", "paused", deal.paused)));
}

// The second commitment, as the edit of its deal leaves it.
/** @type {(oldCap: Commitment, deal: Partial<Commitment>, draft: Draft, amount: string) => Draft} */
function editedCap(oldCap, deal, draft, amount) {
  const shared = Object.fromEntries(SHARED_WITH_CAP.map((key) => [key, draft[key]]));
  const id = oldCap.id && oldCap.id !== capName(deal.id) ? oldCap.id : draft.id && capName(draft.id);
  const count = oldCap.count !== deal.count ? oldCap.count : draft.count;
  return { ...oldCap, ...shared, name: capName(draft.name), id, count, period: "day", at_most: amount };
}

// `known` is what the sample holds.
/**
 * @param {Partial<Commitment>} deal
 * @param {Commitment | undefined} oldCap
 * @param {Plan} plan
 * @param {SampleValues} known
 * @param {string} unit
 */
export function dealForm(deal, oldCap, plan, known, unit) {
  const customers = [...new Set(plan.commitments.flatMap((other) => other.customer || []))].sort();
  const items = conditions({ field: "where", title: "Items", noun: "attribute", hint: "An item must meet every condition. With none, all items count. Press Enter to add a further value." }, known.attributes, deal.where);
  const audience = conditions({ field: "when", title: "Audience", noun: "context", hint: "The pages on which it counts. With no condition, it counts on all." }, known.context, deal.when);
  const node = make("div", { class: "groups" },
    group("The deal",
      field("Name", "name", deal.name), field("Customer", "customer", deal.customer, "", { options: customers }),
      field("Order number", "id", deal.id, "With one, it keeps its delivery through edits."), field("Description", "description", deal.description)),
    items.node, audience.node,
    group("Dates", spanFields(deal, plan.timezone)),
    group("The promise",
      field("What is counted", "signal", deal.signal, "", { options: [...known.signals, "distinct"], placeholder: "impression" }),
      choice("Counted by", "count", deal.count, { predicted: "pages ranked and predictions", observed: "what readers saw and did" }),
      field("At least", "at_least", deal.at_least, "Such as 12,000, or 15% for a share."), field("At most", "at_most", deal.at_most),
      choice("Measured as", "measure", deal.measure, { total: "a total", average: "an average for each page", share: "a share of all items" }),
      field("In each", "period", deal.period, `Empty means over all of its dates, or with no dates, in each ${plan.period}.`, { options: ["hour", "day", "week", "month"] }),
      field("Daily cap", "daily_cap", deal.daily_cap ?? oldCap?.at_most, "Its items are left out for the rest of a day that has had this many.")),
    group("The fee",
      field("Rate", "rate", deal.rate, plan.currency ? `In ${plan.currency}.` : "The plan names no currency.", { inputmode: "decimal" }),
      field("For this many", "per", deal.per, "Such as 1,000. Empty means 1."),
      field("Fixed fee", "fee", deal.fee, "In place of a rate: one amount for each period, or for all of its dates.", { inputmode: "decimal" })),
    rareFields(deal, Object.keys(known.attributes), unit));

  /** @type {(HTMLInputElement | HTMLSelectElement)[]} */
  const controls = [...node.querySelectorAll("input"), ...node.querySelectorAll("select")].filter((control) => control.name);

  /** @type {() => FormValues} */
  const typed = () => ({ ...Object.fromEntries(controls.map((control) => [control.name, typedIn(control)])), where: items.typed(), when: audience.typed() });
  const original = typed();

  // The fields that the user has changed. `fill` puts them into this or another form.
  /** @type {() => FormValues} */
  const changes = () => Object.fromEntries(Object.entries(typed()).filter(([name, text]) => text !== original[name]));

  /** @type {(values: FormValues) => void} */
  function fill(values) {
    for (const control of controls.filter(({ name }) => name in values)) {
      typeInto(control, values[control.name]);
      control.closest("details")?.setAttribute("open", "");
    }
    if (values.where) items.fill(values.where);
    if (values.when) audience.fill(values.when);
  }

  // A field's label, and this value of it, as the user sees them.
  /** @type {(name: string, text: string) => { label: string, value: string }} */
  function inWords(name, text) {
    const control = controls.find((other) => other.name === name);
    if (!control) {
      const rows = JSON.parse(text);
      return { label: name === "where" ? "Items" : "Audience", value: rows.length ? `those ${whose(rows)}` : "all" };
    }
    const label = [...control.closest("label")?.childNodes ?? []].find((child) => child instanceof Text)?.data ?? name;
    if (control instanceof HTMLSelectElement) return { label, value: [...control.options].find(({ value }) => value === text)?.text ?? text };
    if (control.type === "checkbox") return { label, value: text ? "ticked" : "not ticked" };
    if (control.type === "date" && text) return { label, value: dayName(text, { dateStyle: "medium" }) };
    return { label, value: text || "empty" };
  }

  // `others` are the plan's other commitments.
  /** @type {(others: Draft[]) => Reading} */
  function read(others) {
    const values = typed();
    /** @type {Record<string, unknown>} */
    const draft = { signal: "impression" };
    for (const key of [...TEXTS, ...CHOICES]) if (values[key].trim()) draft[key] = values[key] === String(deal[key]).replace(/[\r\n]/g, "") ? deal[key] : values[key].trim();
    for (const key of TICKS) if (values[key]) draft[key] = true;
    if (values.hours.trim()) draft.hours = values.hours.split(";").map((span) => span.trim()).filter(Boolean);
    if (draft.rate != null) draft.rate_changes = deal.rate_changes;

    /** @type {unknown[]} */
    const errors = [];
    /** @type {(keys: string[], error: unknown) => void} */
    const refuse = (keys, error) => {
      errors.push(...errorsIn(error));
      for (const key of keys) draft[key] = UNREADABLE;
    };
    /** @type {(keys: string[], readKeys: () => object) => void} */
    const take = (keys, readKeys) => {
      try {
        Object.assign(draft, readKeys());
      } catch (error) {
        refuse(keys, error);
      }
    };
    take(["where"], () => ({ where: items.read() }));
    take(["when"], () => ({ when: audience.read() }));
    const halfTyped = controls.filter((control) => control.validity.badInput); // only dates and times can be
    for (const { name } of halfTyped) refuse(["start", "end"], new FieldError(name, "Finish this, or empty it."));
    if (!halfTyped.length) take(["start", "end"], () => spanOf(values, deal));
    if (!draft.name) refuse(["name"], new FieldError("name", "Give the deal a name."));
    // A quote would take the other deal's place, and the service would blame whichever of the two comes later.
    if (others.some((other) => other.name === draft.name)) refuse(["name"], new FieldError("name", "Another deal has this name."));
    if (draft.id && others.some((other) => other.id === draft.id)) refuse(["id"], new FieldError("id", "Another deal has this order number."));

    const edited = /** @type {Draft} */ (draft);
    const dailyCap = values.daily_cap.trim();
    if (!dailyCap) return { deal: edited, errors };
    // A second commitment cannot count different values, and must say which items it leaves out. Else it gives way to the key.
    const keepsOldCap = oldCap && !draft.of && (draft.where || draft.each);
    if (keepsOldCap) return { deal: edited, cap: editedCap(oldCap, deal, edited, dailyCap), errors };
    return { deal: { ...edited, daily_cap: dailyCap }, errors };
  }
  return { node, deal, oldCap, original, changes, fill, inWords, read };
}
