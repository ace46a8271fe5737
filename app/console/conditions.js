// Build a `where` or a `when` from rows of a name, a comparison and values.

import { button, make, note } from "./dom.js";
import { FieldError, FormErrors, framed, picker, select } from "./fields.js";

/** @typedef {[name: string, comparison: string, values: FilterValue[]]} Condition */
/** @typedef {Record<string, string[]>} KnownValues */

/** @type {Record<string, string>} */
export const COMPARISONS = { is: "is", not: "is not", at_least: "is at least", at_most: "is at most", above: "is above", below: "is below" };
/** @type {(comparison: string) => boolean} */
const takesSeveral = (comparison) => ["is", "not"].includes(comparison);

/** @type {(filter?: Filter) => Condition[]} */
export function rowsOf(filter = {}) {
  return Object.entries(filter).flatMap(([name, wanted]) => (typeof wanted === "object" && !Array.isArray(wanted)
    ? Object.entries(wanted).map(([comparison, values]) => [name, comparison, [values].flat()])
    : [[name, "is", [wanted].flat()]]));
}

// One editable condition. `take` adds the text in its box to the chosen values, which are shown as
// buttons that remove them (`chips`). `noun` is what its name is called, such as "attribute".
/** @type {(noun: string, known: KnownValues, given: Condition, onremove: () => void) => { node: HTMLElement, take(): void, read(): Condition }} */
function row(noun, known, [name, comparison, given], onremove) {
  let chosen = given.map(String);
  const valuesOf = (/** @type {string} */ key) => (Object.hasOwn(known, key) ? known[key] : []);
  const value = picker({ "aria-label": `Value of the ${noun}`, placeholder: "value" }, valuesOf(name));
  const key = picker({ "aria-label": `Name of the ${noun}`, placeholder: noun, value: name }, Object.keys(known));
  const how = select(Object.entries(COMPARISONS), comparison, { "aria-label": "Comparison" });
  const chips = make("div", { class: "chips" });
  const drawChips = () => chips.replaceChildren(...chosen.map((text, place) => button(`${text} ×`, () => {
    chosen.splice(place, 1);
    drawChips();
  }, { "aria-label": `Remove ${text}` })));
  // The chosen values, with any that is typed into the box and not yet added to them.
  const values = () => {
    const text = valuesOf(key.input.value).includes(value.input.value) ? value.input.value : value.input.value.trim();
    if (!text) return chosen;
    return takesSeveral(how.value) ? [...new Set([...chosen, text])] : [text];
  };
  const take = () => {
    chosen = values();
    value.input.value = "";
    drawChips();
  };
  key.input.oninput = () => value.suggest(valuesOf(key.input.value));
  value.input.oninput = (event) => {
    const isPicked = !(event instanceof InputEvent) || event.inputType === "insertReplacementText"; // from the list of suggestions
    if (isPicked) take();
  };
  value.input.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    take();
  };
  drawChips();
  const node = make("div", { class: "condition" }, key.input, how, value.input, button("×", onremove, { "aria-label": "Remove this condition" }), chips, key.list, value.list);
  return { node, take, read: () => [key.input.value.trim(), how.value, values()] };
}

// Why a row cannot become part of a filter, if it cannot. `earlier` has the comparisons that the
// rows above make on the same name.
/** @type {(noun: string, known: KnownValues, condition: Condition, earlier: object) => string | undefined} */
function mistakeIn(noun, known, [name, comparison, values], earlier) {
  if (!name) return `Choose the ${noun} that ${values[0]} is a value of.`;
  if (/[=<>!]/.test(name) && !Object.hasOwn(known, name)) return "Put only the name in the first box. Choose the comparison from the list beside it.";
  if (!values.length) return `Give ${name} a value.`;
  if (values.length > 1 && !takesSeveral(comparison)) return `Compare ${name} with one number.`;
  if (comparison in earlier && !takesSeveral(comparison)) return `${name} has the same comparison twice.`;
  const comparisons = new Set([...Object.keys(earlier), comparison]);
  if (comparisons.has("is") && comparisons.size > 1) return `${name} cannot have both a list of values and another comparison.`;
  return undefined;
}

/** @type {(field: string, noun: string, known: KnownValues, rows: Condition[]) => Filter | undefined} */
function filterOf(field, noun, known, rows) {
  const filter = new Map();
  const errors = [];
  for (const condition of rows) {
    const [name, comparison, values] = condition;
    const earlier = filter.get(name) ?? {};
    const mistake = mistakeIn(noun, known, condition, earlier);
    if (mistake) errors.push(new FieldError(field, mistake));
    else filter.set(name, { ...earlier, [comparison]: takesSeveral(comparison) ? [...earlier[comparison] ?? [], ...values] : values[0] });
  }
  if (errors.length) throw new FormErrors(errors);
  return filter.size ? Object.fromEntries([...filter].map(([name, wanted]) => [name, wanted.is ?? wanted])) : undefined;
}

// The editor of one filter. `known` has the sample's values by name. In the result, `read` returns
// the filter or throws FormErrors, and `typed` returns the rows as a text that `fill` can restore.
/**
 * @param {Record<"field" | "title" | "noun" | "hint", string>} labels
 * @param {KnownValues} known
 * @param {Filter} [filter]
 */
export function conditions({ field, title, noun, hint }, known, filter) {
  /** @type {Set<ReturnType<typeof row>>} */
  const rows = new Set();
  const list = make("div", { class: "conditions" });
  const add = (/** @type {Condition} */ given) => {
    const added = row(noun, known, given, () => { rows.delete(added); added.node.remove(); });
    rows.add(added);
    list.append(added.node);
    return added.node;
  };
  /** @type {Condition} */
  const blank = ["", "is", []];
  const show = (/** @type {Condition[]} */ given) => {
    rows.clear();
    list.replaceChildren();
    for (const condition of given.length ? given : [blank]) add(condition);
  };
  const filled = () => [...rows].map((each) => each.read()).filter(([name, , values]) => name || values.length);
  show(rowsOf(filter));
  const more = button("Add a condition", () => add(blank).querySelector("input")?.focus(), { class: "link" });
  return {
    node: make("fieldset", {}, make("legend", {}, title), framed(field, note(hint), list, more)),
    read() {
      for (const each of rows) each.take();
      return filterOf(field, noun, known, filled());
    },
    typed: () => JSON.stringify(filled()),
    fill: (/** @type {string} */ text) => show(JSON.parse(text)),
  };
}
