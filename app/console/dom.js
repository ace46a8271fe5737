// Build and update the page. Text only ever becomes a text node, so a name is never read as markup.

const SHAPES = new Set(["svg", "polyline", "polygon", "line", "text", "circle"]);
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

// A value as text. A number is written in full, where `String` would write 0.0000002 as 2e-7.
/** @type {(value: unknown) => string} */
function textOf(value) {
  const text = String(value);
  return typeof value === "number" && text.includes("e") ? value.toLocaleString("en", { useGrouping: false, maximumSignificantDigits: 21 }) : text;
}

/** @type {(id: string) => HTMLElement} */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no element #${id}`);
  return element;
}

/** @type {(id: string) => string} */
export const typedInto = (id) => /** @type {HTMLInputElement} */ (byId(id)).value;

/**
 * @template {keyof Elements} Tag
 * @param {Tag} tag
 * @param {Properties} [properties]
 * @param {Content[]} children
 */
export function make(tag, properties = {}, ...children) {
  const node = SHAPES.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (HANDLERS.includes(name)) Reflect.set(node, name, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : textOf(value));
  }
  node.append(...present(children));
  return /** @type {Elements[Tag]} */ (node);
}

/** @type {(text: string, onclick: Handlers["onclick"], more?: Properties) => HTMLButtonElement} */
export const button = (text, onclick, more = {}) => make("button", { type: "button", onclick, ...more }, text);
/** @type {(...parts: Content[]) => HTMLElement} */
export const note = (...parts) => make("p", { class: "faint" }, ...parts);

/** @type {(label: string, value: Content, tone?: string) => HTMLElement} */
export function figure(label, value, tone = "") {
  return make("div", {}, note(label), make("p", { class: `value ${tone}` }, value));
}

/** @type {(headers: string[], rows: Content[][]) => HTMLElement} */
export function table(headers, rows) {
  return make("table", {},
    make("thead", {}, make("tr", {}, headers.map((text) => make("th", { scope: "col" }, text)))),
    make("tbody", {}, rows.map((row) => make("tr", {}, row.map((cell, place) => make("td", { "data-label": headers[place] }, cell))))));
}

// Makes `parent` hold these children. It changes only what differs, so that a refresh does not
// disturb the focus, a selection or a click. A child is matched with the old one of the same
// `data-key`, or if it has none, with the old one in its place.
/** @type {(parent: Element, ...children: Content[]) => void} */
export function update(parent, ...children) {
  /** @type {(node?: Node & Partial<HTMLOrSVGElement>) => string | undefined} */
  const keyOf = (node) => node?.dataset?.key;
  const keyed = new Map([...parent.childNodes].filter(keyOf).map((node) => [keyOf(node), node]));
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((next, place) => {
    const here = parent.childNodes[place];
    const old = keyOf(next) ? keyed.get(keyOf(next)) : !keyOf(here) && here;
    const node = old && old.nodeName === next.nodeName ? patched(old, next) : next;
    if (node !== here) insert(node, parent, here);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

// Inserts or moves a node, and gives the focus back to it. A moved node loses the focus, as a card
// would when a pause sends it up the list.
/** @type {(node: Node, parent: Element, before?: Node) => void} */
function insert(node, parent, before) {
  const focused = document.activeElement;
  parent.insertBefore(node, before ?? null);
  if (focused instanceof HTMLElement && node.contains(focused)) focused.focus({ preventScroll: true });
}

/** @type {(node: Node) => node is HTMLSelectElement | HTMLInputElement} */
const isControl = (node) => node instanceof HTMLSelectElement || node instanceof HTMLInputElement;

// Changes the node `old` to look like `next`, and returns it. A focused control keeps its value.
/** @type {(old: Node, next: Node) => Node} */
function patched(old, next) {
  if (!(old instanceof Element && next instanceof Element)) {
    if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) Reflect.set(old, name, Reflect.get(next, name));
  const value = isControl(next) ? next.value : "";
  update(old, ...next.childNodes);
  if (isControl(old) && old !== document.activeElement && old.value !== value) old.value = value;
  return old;
}

// The children as a flat list of nodes and text, without false, null, undefined and empty text.
/** @type {(children: Content[]) => (Node | string)[]} */
function present(children) {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return present(child);
    if (child === false || child == null || child === "") return [];
    return child instanceof Node ? child : textOf(child);
  });
}
