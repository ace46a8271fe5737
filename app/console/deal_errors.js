// Put the service's mistakes in a deal beside the form's fields, and in the form's words.

import { Refusal } from "./api.js";
import { UNREADABLE } from "./deal_form.js";
import { FieldError, FormErrors } from "./fields.js";

const NEEDS_ITEMS = "It leaves items out, so say under Items which they are.";
const NEEDS_SHARE = "For a percentage, choose a share under Measured as.";
/** @type {(deal: Draft, key: string) => boolean} */
const isStrayPercentage = (deal, key) => deal.measure === "total" && String(deal[key]).endsWith("%");

// By key and code. The service's own words for these name other keys, which the form calls otherwise.
/** @type {Record<string, (deal: Draft) => string>} */
const WORDINGS = {
  "at_least required": (deal) => (deal.of ? "Fill in At least." : "Fill in At least, At most, or both."),
  "at_least contradiction": (deal) => (isStrayPercentage(deal, "at_least") ? NEEDS_SHARE : "It is above At most."),
  "at_most contradiction": (deal) => (isStrayPercentage(deal, "at_most") ? NEEDS_SHARE : "A count of different values takes no cap."),
  "start required": () => "Choose the first day too.",
  "end required": () => "Choose the last day, or fill in In each to let it run on.",
  "end contradiction": () => "It must end after it starts. Check the days and the times.",
  "measure contradiction": (deal) => (deal.of ? "A count of different values cannot be a share." : "A share needs a condition under Items."),
  "count contradiction": () => "Different values are counted from the pages ranked, and not from what readers did.",
  "of contradiction": () => "Put distinct under What is counted, or empty this.",
  "hard contradiction": () => "This needs At most on a total, and a condition under Items.",
  "gated contradiction": () => NEEDS_ITEMS,
  "daily_cap contradiction": () => NEEDS_ITEMS,
  "pace contradiction": () => "Only a total has a pace. See Measured as.",
  "carry_over contradiction": () => "This needs At least on a total, and if the deal has dates, a period under In each.",
  "rate contradiction": () => "Only a total can have a rate. Give it a Fixed fee instead.",
  "fee contradiction": (deal) => (deal.rate != null || deal.per != null
    ? "It cannot go with Rate or For this many. Empty those, or this."
    : "With For each value of, it needs At least on a total."),
};

/** @type {(text: string) => string} */
const withStop = (text) => (/[.?]$/.test(text) ? text : `${text}.`);

// A cause has no subject, since the path before it is one.
/** @type {(cause: string) => string} */
function standingAlone(cause) {
  const text = cause.replace(/^(is|must|cannot|needs|has) /, "it $1 ");
  return withStop(text[0].toUpperCase() + text.slice(1));
}

// `path` leads from the deal to the key at fault, as in `where.price.above`. It is empty if no bound is given.
/** @type {(deal: Draft, path: string, mistake: Refusal["mistakes"][number]) => FieldError | undefined} */
function besideItsField(deal, path, { code, cause }) {
  const key = path.match(/^\w+/)?.[0] ?? "at_least";
  if (deal[key] === UNREADABLE) return undefined; // the form has told of it
  if (path.startsWith("where.") || path.startsWith("when.")) {
    const name = path.slice(key.length + 1).replace(/\.(at_least|at_most|above|below)$/, "");
    return new FieldError(key, code === "contradiction" ? `No number meets all the conditions on ${name}.` : withStop(`${name}: ${cause}`));
  }
  return new FieldError(key, WORDINGS[`${key} ${code}`]?.(deal) ?? standingAlone(cause));
}

// `paths` say where the request had the deal and its second commitment, as in `commitments[4]`.
/** @type {(error: unknown, deal: Draft, paths: { deal: string, cap?: string }) => unknown} */
export function located(error, deal, paths) {
  if (!(error instanceof Refusal && error.mistakes.length)) return error;
  /** @type {Map<string, Error>} */
  const errors = new Map(); // several mistakes may have one wording
  for (const mistake of error.mistakes) {
    const [, owner = "", path = ""] = mistake.path?.match(/^([^.]*)(?:\.(.*))?$/s) ?? [];
    let found;
    if (owner === paths.deal) found = besideItsField(deal, path, mistake);
    else if (Object.hasOwn(deal, owner)) found = besideItsField(deal, owner, mistake); // a quote names some keys bare
    else if (owner !== paths.cap) found = new Error(mistake.path ? `${mistake.path}: ${mistake.cause}` : mistake.cause);
    else if (path === "at_most" && mistake.code === "contradiction") found = new FieldError("daily_cap", "It cannot be a percentage.");
    else if (path === "at_most" || mistake.code === "duplicate") found = new FieldError("daily_cap", standingAlone(mistake.cause));
    // The cap's other keys are copies of the deal's, whose mistakes are told there.
    if (found) errors.set(`${found instanceof FieldError && found.field} ${found.message}`, found);
  }
  return new FormErrors([...errors.values()]);
}
