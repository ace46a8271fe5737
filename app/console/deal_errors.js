// Put the service's mistakes in a deal beside the form's fields, and in the form's words.

import { Refusal } from "./api.js";
import { UNREADABLE } from "./deal_form.js";
import { DEAL_KEYS } from "./deal_keys.js";
import { FieldError, FormErrors } from "./fields.js";

// The form's wording of a mistake in the dates, by key and code. The other keys' are in deal_keys.js.
/** @type {Record<string, string>} */
const DATE_WORDINGS = {
  "start required": "Choose the first day too.",
  "end required": "Choose the last day, or fill in In each to let it run on.",
  "end contradiction": "It must end after it starts. Check the days and the times.",
};

/** @type {(text: string) => string} */
const withStop = (text) => (/[.?]$/.test(text) ? text : `${text}.`);

// Makes a sentence of a cause. The service gives it no subject, since it writes the key's path
// before it.
/** @type {(cause: string) => string} */
function standingAlone(cause) {
  const text = cause.replace(/^(is|must|cannot|needs|has) /, "it $1 ");
  return withStop(text[0].toUpperCase() + text.slice(1));
}

// Turns a mistake into an error for its field. `path` leads from the deal to the key at fault, as
// in `where.price.above`. It is empty if the mistake is that the deal has no bound.
/** @type {(deal: Draft, path: string, mistake: Refusal["mistakes"][number]) => FieldError | undefined} */
function besideItsField(deal, path, { code, cause }) {
  const key = path.match(/^\w+/)?.[0] ?? "at_least";
  if (deal[key] === UNREADABLE) return undefined; // the form has already reported this field
  if (path.startsWith("where.") || path.startsWith("when.")) {
    const name = path.slice(key.length + 1).replace(/\.(at_least|at_most|above|below)$/, "");
    return new FieldError(key, code === "contradiction" ? `No number meets all the conditions on ${name}.` : withStop(`${name}: ${cause}`));
  }
  const wording = DEAL_KEYS[key]?.mistakes?.[code]?.(deal) ?? DATE_WORDINGS[`${key} ${code}`];
  return new FieldError(key, wording ?? standingAlone(cause));
}

// Turns a refusal into errors for the form's fields. `paths` say where the request had the deal and
// any separate commitment for its daily cap, as in `commitments[4]`.
/** @type {(error: unknown, deal: Draft, paths: { deal: string, cap?: string }) => unknown} */
export function located(error, deal, paths) {
  if (!(error instanceof Refusal && error.mistakes.length)) return error;
  /** @type {Map<string, Error>} */
  const errors = new Map(); // several mistakes may have one wording
  for (const mistake of error.mistakes) {
    const [, owner = "", path = ""] = mistake.path?.match(/^([^.]*)(?:\.(.*))?$/s) ?? [];
    let found;
    if (owner === paths.deal) found = besideItsField(deal, path, mistake);
    // The refusal of a quote may name a key of the deal with no path before it.
    else if (Object.hasOwn(deal, owner)) found = besideItsField(deal, owner, mistake);
    else if (owner !== paths.cap) found = new Error(mistake.path ? `${mistake.path}: ${mistake.cause}` : mistake.cause);
    else if (path === "at_most" && mistake.code === "contradiction") found = new FieldError("daily_cap", "It cannot be a percentage.");
    else if (path === "at_most" || mistake.code === "duplicate") found = new FieldError("daily_cap", standingAlone(mistake.cause));
    // The cap's other keys are copies of the deal's, so their mistakes are reported for the deal.
    if (found) errors.set(`${found instanceof FieldError && found.field} ${found.message}`, found);
  }
  return new FormErrors([...errors.values()]);
}
