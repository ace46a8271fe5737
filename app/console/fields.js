// The controls of a form. Each has a label, perhaps a hint, and a place for its own error.

import { make, note } from "./dom.js";

let serial = 0;

// An error that belongs beside the field of this name.
export class FieldError extends Error {
  /**
   * @param {string} field
   * @param {string} message
   */
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

// Errors that are shown together. Those that are no FieldError go above the buttons.
export class FormErrors extends Error {
  /** @param {unknown[]} errors */
  constructor(errors) {
    super("the form has mistakes");
    this.errors = errors;
  }
}

/** @type {(error: unknown) => unknown[]} */
export const errorsIn = (error) => (error instanceof FormErrors ? error.errors : [error]);

// Wraps a field's parts, with a place for its error below them.
/** @type {(name: string, ...parts: Content[]) => HTMLElement} */
export function framed(name, ...parts) {
  return make("div", { "data-field": name }, parts, make("p", { id: `error-${++serial}`, class: "bad error", role: "alert" }));
}

// An input that suggests `options`, and takes other text too.
/**
 * @param {Properties} properties
 * @param {string[]} options
 */
export function picker(properties, options) {
  const id = `options-${++serial}`;
  const list = make("datalist", { id });
  const suggest = (/** @type {string[]} */ texts) => list.replaceChildren(...texts.map((value) => make("option", { value })));
  suggest(options);
  return { input: make("input", { autocomplete: "off", list: id, ...properties }), list, suggest };
}

/** @type {(label: string, name: string, value: unknown, hint?: string, more?: Properties & { options?: string[] }) => HTMLElement} */
export function field(label, name, value, hint, { options, ...more } = {}) {
  const properties = { name, value, autocomplete: "off", ...more };
  const { input, list } = options ? picker(properties, options) : { input: make("input", properties) };
  return framed(name, make("label", {}, label, input), list, hint && note(hint));
}

// `options` are [value, text] pairs.
/** @type {(options: string[][], value: unknown, properties: Properties) => HTMLSelectElement} */
export function select(options, value, properties) {
  return make("select", properties, options.map(([key, text]) => make("option", { value: key, selected: String(key) === String(value) }, text)));
}

/** @type {(label: string, name: string, value: string | undefined, options: Record<string, string>, hint?: string) => HTMLElement} */
export function choice(label, name, value, options, hint) {
  return framed(name, make("label", {}, label, select(Object.entries(options), value, { name, "aria-label": label })), hint && note(hint));
}

/** @type {(label: string, name: string, checked?: boolean, hint?: string) => HTMLElement} */
export function tick(label, name, checked, hint) {
  return framed(name, make("label", { class: "tick" }, make("input", { type: "checkbox", name, checked: Boolean(checked) }), label), hint && note(hint));
}

/**
 * @param {Element} control
 * @returns {control is HTMLInputElement & { type: "checkbox" }}
 */
const isTick = (control) => control instanceof HTMLInputElement && control.type === "checkbox";

// A control's value as text. For a checkbox that is not ticked, that is empty.
/** @type {(control: HTMLInputElement | HTMLSelectElement) => string} */
export const typedIn = (control) => (isTick(control) && !control.checked ? "" : control.value);

/** @type {(control: HTMLInputElement | HTMLSelectElement, text: string) => void} */
export function typeInto(control, text) {
  if (isTick(control)) control.checked = Boolean(text);
  else control.value = text;
}

// A control above a list, which takes effect at once.
/** @type {(label: string, options: string[][], value: unknown, onpick: (value: string) => void) => HTMLElement} */
export function filter(label, options, value, onpick) {
  return make("label", { class: "faint" }, label, select(options, value, { "aria-label": label, onchange: (event) => onpick(event.target.value) }));
}

/** @type {(text: string) => HTMLElement} */
export const working = (text) => make("p", { class: "working", role: "status" }, make("progress"), text);
