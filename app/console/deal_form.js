// The form for a deal. Earlier releases booked a deal's daily cap as a separate commitment, which
// the code calls the second commitment, or `oldCap`. The form edits the two together.

import { conditions } from "./conditions.js";
import { dayName, spanFields, spanOf } from "./dates.js";
import { DEAL_KEYS, FEE_KEYS, NAMING_KEYS, PROMISE_KEYS, RARE_KEYS, namesOf } from "./deal_keys.js";
import { make } from "./dom.js";
import { FieldError, choice, errorsIn, field, tick, typeInto, typedIn } from "./fields.js";
import { whose } from "./terms.js";

/** @type {(keyof Commitment)[]} */
const SHARED_WITH_CAP = ["customer", "signal", "where", "when", "each", "start", "end", "hours"];
// The value that is sent for a field that the form cannot read. The service refuses it, and reports
// no mistakes in other keys that would only follow from it.
export const UNREADABLE = { unreadable: [] };

// What the form makes of its fields: the deal, any second commitment, and the errors that it finds itself.
/** @typedef {{ deal: Draft, cap?: Draft, errors: unknown[] }} Reading */

/** @type {(name: unknown) => string} */
const capName = (name) => `${name} (daily cap)`;
/** @type {(one: unknown, other: unknown) => boolean} */
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

// The second commitment that holds a deal's daily cap, if it has one. A cap that was edited apart
// from its deal no longer counts as the deal's.
/** @type {(deal: Partial<Commitment>, plan: Plan) => Commitment | undefined} */
export function dailyCapOf(deal, plan) {
  const cap = plan.commitments.find((other) => other.name === capName(deal.name));
  return cap?.period === "day" && SHARED_WITH_CAP.every((key) => same(cap[key], deal[key])) ? cap : undefined;
}

/** @type {(title: string, ...fields: Content[]) => HTMLElement} */
const group = (title, ...fields) => make("fieldset", {}, make("legend", {}, title), make("div", { class: "fields" }, fields));

/** @type {(name: string, value: unknown, around: import("./deal_keys.js").Surroundings) => HTMLElement} */
function fieldOf(name, value, around) {
  const key = DEAL_KEYS[name];
  const hint = typeof key.hint === "function" ? key.hint(around) : key.hint;
  if (key.isTick) return tick(key.label, name, Boolean(value), hint);
  if (key.choices) return choice(key.label, name, String(value), key.choices, hint);
  return field(key.label, name, value, hint, { ...key.input, options: key.suggestions?.(around) });
}

// The second commitment, as the edit of its deal leaves it.
/** @type {(oldCap: Commitment, deal: Partial<Commitment>, draft: Draft, amount: string) => Draft} */
function editedCap(oldCap, deal, draft, amount) {
  const shared = Object.fromEntries(SHARED_WITH_CAP.map((key) => [key, draft[key]]));
  // The cap's id and `count` follow the deal's, unless the cap had been given its own.
  const id = oldCap.id && oldCap.id !== capName(deal.id) ? oldCap.id : draft.id && capName(draft.id);
  const count = oldCap.count !== deal.count ? oldCap.count : draft.count;
  return { ...oldCap, ...shared, name: capName(draft.name), id, count, period: "day", at_most: amount };
}

// Builds the form. `known` has the signals and values that occur in the sample, and `unit` is the
// objective's name. In the result, `original` has each field's text from before any typing.
/**
 * @param {Partial<Commitment>} deal
 * @param {Commitment | undefined} oldCap
 * @param {Plan} plan
 * @param {SampleValues} known
 * @param {string} unit
 */
export function dealForm(deal, oldCap, plan, known, unit) {
  const shown = { ...deal, hours: deal.hours?.join("; "), daily_cap: deal.daily_cap ?? oldCap?.at_most };
  /** @type {(keys: import("./deal_keys.js").DealKeys) => HTMLElement[]} */
  const fieldsOf = (keys) => namesOf(keys).map((name) => fieldOf(name, shown[name], { plan, known, unit }));
  const items = conditions({ field: "where", title: "Items", noun: "attribute", hint: "An item must meet every condition. With none, all items count. Press Enter to add a further value." }, known.attributes, deal.where);
  const audience = conditions({ field: "when", title: "Audience", noun: "context", hint: "The pages on which it counts. With no condition, it counts on all." }, known.context, deal.when);
  const node = make("div", { class: "groups" },
    group("The deal", fieldsOf(NAMING_KEYS)),
    items.node, audience.node,
    group("Dates", spanFields(deal, plan.timezone)),
    group("The promise", fieldsOf(PROMISE_KEYS)),
    group("The fee", fieldsOf(FEE_KEYS)),
    make("details", { open: namesOf(RARE_KEYS).some((name) => deal[name]) },
      make("summary", {}, "Pace, hours and other settings"),
      make("div", { class: "fields" }, fieldsOf(RARE_KEYS))));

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

  // A field that was left alone keeps the deal's value, since an input drops line breaks.
  /** @type {(name: keyof Commitment, text: string) => unknown} */
  function valueIn(name, text) {
    if (DEAL_KEYS[name].isTick) return true;
    if (name === "hours") return text.split(";").map((span) => span.trim()).filter(Boolean);
    return text === String(deal[name]).replace(/[\r\n]/g, "") ? deal[name] : text.trim();
  }

  // `others` are the plan's other commitments.
  /** @type {(others: Draft[]) => Reading} */
  function read(others) {
    const values = typed();
    /** @type {Record<string, unknown>} */
    const draft = { signal: "impression" };
    for (const name of namesOf(DEAL_KEYS)) {
      // The daily cap may belong to a second commitment, so it is read last.
      if (name !== "daily_cap" && values[name].trim()) draft[name] = valueIn(name, values[name]);
    }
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
    // The form itself refuses a name or order number that is taken. A quote would replace the other
    // deal, and the service would report the mistake on whichever of the two is later in the plan.
    if (others.some((other) => other.name === draft.name)) refuse(["name"], new FieldError("name", "Another deal has this name."));
    if (draft.id && others.some((other) => other.id === draft.id)) refuse(["id"], new FieldError("id", "Another deal has this order number."));

    const edited = /** @type {Draft} */ (draft);
    const dailyCap = values.daily_cap.trim();
    if (!dailyCap) return { deal: edited, errors };
    // A second commitment cannot cap a count of distinct values (`of`), and it needs `where` or
    // `each` to say which items to leave out. Otherwise the deal's key `daily_cap` replaces it.
    const keepsOldCap = oldCap && !draft.of && (draft.where || draft.each);
    if (keepsOldCap) return { deal: edited, cap: editedCap(oldCap, deal, edited, dailyCap), errors };
    return { deal: { ...edited, daily_cap: dailyCap }, errors };
  }
  return { node, deal, oldCap, original, changes, fill, inWords, read };
}
