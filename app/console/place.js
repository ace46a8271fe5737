// Navigation. Where the user is in the console is all in the address, so that links and Back work.

import { make } from "./dom.js";

// The value of one parameter of the address, or null.
/** @type {(name: string) => string | null} */
export const place = (name) => new URLSearchParams(location.search).get(name);

// Moves to another address. The event makes the console read its data and draw itself again.
/** @type {(query: Record<string, string>) => void} */
export function go(query) {
  history.pushState(null, "", `?${new URLSearchParams(query)}`);
  scrollTo(0, 0);
  dispatchEvent(new Event("changed"));
}

/** @type {(text: string, query: Record<string, string>, more?: Properties) => HTMLElement} */
export function link(text, query, more = {}) {
  const onclick = (/** @type {MouseEvent} */ event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(query);
  };
  return make("a", { href: `?${new URLSearchParams(query)}`, onclick, ...more }, text);
}

// Replaces the address in the history. It is for a page whose subject was renamed, so that Back
// does not lead to the old name.
/** @type {(query: Record<string, string>) => void} */
export const readdress = (query) => history.replaceState(null, "", `?${new URLSearchParams(query)}`);
