// Pausing a deal and holding its price, which both take it out of the pricing job's hands. Each
// shows its effect first.

import { send } from "./api.js";
import { ask, finish } from "./dialog.js";
import { make, note } from "./dom.js";
import { field } from "./fields.js";
import { asSentence, messageOf, moment, number, seconds } from "./words.js";

/** @type {(texts: string[], tone?: string) => HTMLElement[]} */
const paragraphs = (texts, tone) => texts.map((text) => make("p", { class: tone }, text));
// A `push` is a request to set prices by hand. With `hold: "named"` only the prices that it names
// are held, and the job goes on setting the others.
/** @type {(push: object) => Promise<PricePreview>} */
const previewPrices = async (push) => /** @type {PricePreview} */ (await send("POST", "prices/preview", push));

// A box that is filled in when a preview arrives, so that in an emergency nobody has to wait for
// the preview.
/** @type {(subject: string, coming: Promise<HTMLElement[]>) => HTMLElement} */
function foreseen(subject, coming) {
  const box = make("div", { class: "groups effect", "aria-live": "polite" }, note(`Working out ${subject}…`));
  coming
    .catch((error) => paragraphs([asSentence(`${subject} is not known: ${messageOf(error)}`)], "warn"))
    .then((content) => box.replaceChildren(...content));
  return box;
}

/** @type {(name: string, paused: boolean) => void} */
export function setPaused(name, paused) {
  const verb = paused ? "Pause" : "Resume";
  const path = `commitments/${encodeURIComponent(name)}/${verb.toLowerCase()}`;
  const preview = /** @type {Promise<Preview>} */ (send("POST", path, undefined, { dry_run: true }));
  ask(`${verb} ${name}`, [
    make("p", {}, paused
      ? "Its price goes to 0 until it is resumed. It keeps what it has been delivered, and a hard cap still holds."
      : "It is steered again, toward what it is still owed."),
    paused && foreseen("the effect on pages", previewPrices({ prices: { [name]: 0 }, hold: "named" }).then(({ effects }) => paragraphs(effects))),
    foreseen("the effect on bills", preview.then(({ owed, warnings }) => [...paragraphs((owed ?? []).map((row) => row.text)), ...paragraphs(warnings, "warn")])),
  ], [[verb, async () => {
    await send("POST", path);
    finish(`${name} is ${paused ? "paused" : "resumed"}.`);
  }]]);
}

/** @type {(standing: Standing, unit: string) => void} */
export function holdPrice({ name, price: present }, unit) {
  const title = `Hold the price of ${name}`;
  const form = make("div", { class: "fields" },
    field("Price", "price", Number(present.toPrecision(4)), `In ${unit} for one unit. Above 0 lifts its items, and below 0 holds them back.`, { type: "number", step: "any", required: true }),
    field("Minutes", "minutes", 60, "Empty holds it until it is released.", { type: "number", step: "any", min: 1, max: 10_000_000 }));

  /** @type {(values: FormValues) => void} */
  function confirm(values) {
    const price = Number(values.price);
    const minutes = Number(values.minutes);
    const push = { prices: { [name]: price }, hold: "named", hold_seconds: minutes ? 60 * minutes : null };
    const time = minutes ? `for ${number(minutes)} minute${minutes === 1 ? "" : "s"}` : "until someone releases it";
    ask(title, [
      make("p", {}, `Its price goes from ${number(present)} to ${number(price)} ${unit}, and the pricing job leaves it alone ${time}.`),
      foreseen("the effect on pages", previewPrices(push).then(({ effects, warnings }) => [...paragraphs(effects), ...paragraphs(warnings, "warn")])),
    ], [["Back", show], ["Hold", async () => {
      await send("PUT", "prices", push);
      finish(`The price of ${name} is held.`);
    }]]);
  }

  const show = () => ask(title, form, [["Preview", confirm]]);
  show();
}

// Hands a held price back to the pricing job. With no `name`, it hands back all of them.
/** @type {(name?: string) => Promise<void>} */
export async function releasePrice(name) {
  await send("DELETE", "prices/hold", undefined, { name });
  finish("The pricing job has it again.");
}

/** @type {(hold: Hold) => string} */
export const holdText = ({ by, until }) => `Held${by ? ` by ${by}` : ""} until ${until ? moment(seconds(until)) : "someone releases it"}.`;
