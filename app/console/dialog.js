// The console's one dialog, in which each change to the site is entered and confirmed.

import { button, byId, make } from "./dom.js";
import { FieldError, errorsIn, working } from "./fields.js";
import { asSentence, messageOf } from "./words.js";

const dialog = /** @type {HTMLDialogElement} */ (byId("dialog"));
let clearing = 0; // the timer that clears an announcement
let closings = 0; // how many times the dialog has closed
/** @type {((isCancelled: boolean) => void) | undefined} */
let onleave;

dialog.addEventListener("cancel", () => onleave?.(false)); // the browser fires this on Escape
dialog.addEventListener("close", () => { if (!dialog.open) closings += 1; });

// Sets the function to call if the user leaves the open dialog at any step. It gets true for
// Cancel, and false for Escape.
/** @type {(listener: typeof onleave) => void} */
export function whenLeft(listener) {
  onleave = listener;
}

function cancel() {
  onleave?.(true);
  dialog.close();
}

// Drop the second click of a double click if the first opened, changed or closed the dialog. It
// would otherwise press whatever then lay under the pointer. `step` is what the dialog now shows.
const step = () => dialog.open && dialog.firstChild;
let stepAtFirstClick = step();
addEventListener("click", (event) => {
  if (event.detail <= 1) stepAtFirstClick = step();
  else if (step() !== stepAtFirstClick) {
    event.preventDefault();
    event.stopPropagation();
  }
}, { capture: true });

// Wraps the promise of a slow step, so that it never settles if the dialog is closed meanwhile.
/** @type {<Answer>(promise: Promise<Answer>) => Promise<Answer>} */
export function whileOpen(promise) {
  const closingsBefore = closings;
  const wasOpen = dialog.open;
  const isWanted = () => closings === closingsBefore && dialog.open === wasOpen;
  return new Promise((resolve, reject) => promise.then((answer) => isWanted() && resolve(answer), (error) => isWanted() && reject(error)));
}

/** @type {(text: string) => void} */
export function announce(text) {
  const done = byId("done");
  done.textContent = text;
  clearTimeout(clearing);
  clearing = setTimeout(() => { done.textContent = ""; }, 6000);
}

// Closes the dialog after a change has been made, announces it, and tells the page of the change.
/** @type {(text: string) => void} */
export function finish(text) {
  dialog.close();
  announce(text);
  dispatchEvent(new Event("changed"));
}

// Wraps a control's action, so that a failure closes the dialog and is announced.
/** @type {(action: () => unknown) => () => Promise<void>} */
export const guarded = (action) => async () => {
  try {
    await action();
  } catch (error) {
    dialog.close();
    announce(`Not done: ${messageOf(error)}`);
  }
};

/** @type {(title: string, content: HTMLElement) => void} */
function open(title, content) {
  dialog.replaceChildren(content);
  content.prepend(make("h2", { id: "dialog-title", tabindex: -1 }, title));
  if (dialog.open) return;
  onleave = undefined;
  dialog.showModal();
}

/** @type {<Answer>(title: string, text: string, promise: Promise<Answer>) => Promise<Answer>} */
export function waitFor(title, text, promise) {
  open(title, make("div", { class: "groups" }, working(text)));
  return whileOpen(promise);
}

// Shows each error beside its field, or above the buttons if the form has no such field.
/** @type {(form: HTMLFormElement, failure: unknown) => void} */
function showErrors(form, failure) {
  for (const old of form.querySelectorAll(".error")) old.textContent = "";
  for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  if (!failure) return;
  const frames = [...form.querySelectorAll("[data-field]")];
  for (const error of errorsIn(failure)) {
    const frame = frames.find((other) => error instanceof FieldError && other.getAttribute("data-field") === error.field);
    const message = /** @type {Element} */ ((frame ?? form).querySelector(":scope > .error"));
    message.append(message.hasChildNodes() ? " " : "", error instanceof FieldError ? error.message : asSentence(messageOf(error)));
    frame?.closest("details")?.setAttribute("open", "");
    const control = frame?.querySelector("input, select");
    control?.setAttribute("aria-invalid", "true");
    control?.setAttribute("aria-describedby", message.id);
  }
  /** @type {NodeListOf<HTMLElement>} */
  const wrong = form.querySelectorAll("[aria-invalid]");
  // Give the count beside the buttons, which stay in view while some fields may not be.
  if (wrong.length > 1) form.querySelector(".controls > .error")?.append(`${wrong.length} fields need correcting.`);
  wrong[0]?.focus();
  form.querySelector(".error:not(:empty)")?.scrollIntoView({ block: "center" });
}

// Shows a form in the dialog. Enter takes the last of the `actions`. The browser validates the form
// first, one mistake at a time, unless the form `checksItself`.
/** @type {(title: string, content: Content, actions: Action[], options?: { error?: unknown, checksItself?: boolean }) => void} */
export function ask(title, content, actions, { error, checksItself = false } = {}) {
  // An action is a button's label, its function, and the text to show while that is working.
  /** @type {(action: Action) => (event: Event) => Promise<void>} */
  const run = ([, action, meanwhile = "Working…"]) => async (event) => {
    event.preventDefault();
    if (form.querySelector(".working") || !(checksItself || form.reportValidity())) return;
    const progress = working(meanwhile);
    showErrors(form, null);
    controls.prepend(progress);
    try {
      await action(/** @type {FormValues} */ (Object.fromEntries(new FormData(form))));
    } catch (failure) {
      showErrors(form, failure);
    }
    progress.remove();
  };
  const primary = actions[actions.length - 1];
  const controls = make("div", { class: "controls" }, make("p", { class: "bad error" }), button("Cancel", cancel),
    actions.slice(0, -1).map((action) => button(action[0], run(action))), make("button", { class: "primary" }, primary[0]));
  const form = make("form", { onsubmit: run(primary), novalidate: checksItself }, content, make("p", { class: "bad error", role: "alert" }), controls);
  open(title, form);
  (form.querySelector("input") ?? form.querySelector("h2"))?.focus();
  dialog.scrollTo(0, 0);
  showErrors(form, error);
}
