// The steps from a deal's form to its quote, its booking, its edit or its removal.

import { Refusal, currentPlan, get, send } from "./api.js";
import { quoted } from "./deal.js";
import { dealForm } from "./deal_form.js";
import { ask, finish, preview, waitFor, whileOpen } from "./dialog.js";
import { FieldError } from "./fields.js";

const NO_CAP = { at_most: 1e15, hard: false };
/** @type {Record<string, string>} */
const LABELS = { at_least: "At least", at_most: "At most", start: "the first day", max_price: "Highest price" };

// The service names a key by its path, as in `commitments[4].at_least`.
/** @type {(error: unknown, capPlace?: number) => unknown} */
function located(error, capPlace) {
  const mistake = error instanceof Refusal ? error.mistake : undefined;
  if (!mistake?.path || mistake.code === "over_limit") return error;
  const [, list, place, key = "", rest = ""] = mistake.path.match(/^(?:(commitment|commitments|alongside)(?:\[(\d+)\])?\.)?(\w+)(.*)$/s) ?? [];
  if (!key) return error;
  const isCap = list === "alongside" || (list === "commitments" && Number(place) === capPlace);
  const plain = mistake.cause.replace(/; (write (measure|signal|count)|to run from).*/s, "").replace(/at_least|at_most|max_price|\bstart\b/g, (word) => LABELS[word]);
  const text = rest.startsWith(".") ? `${rest.split(".")[1]}: ${plain}` : plain.replace(/^(is|must|cannot|needs|has|counts) /, "It $1 ");
  return new FieldError(isCap ? "daily_cap" : key, text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : "."));
}

// With no `name`, a new deal.
/** @type {(site: Site, name?: string) => Promise<void>} */
export async function editDeal(site, name) {
  const title = name ? `Edit ${name}` : "Quote a deal";
  const [{ plan, version }, known] = await waitFor(title, "Reading the sample…", Promise.all([currentPlan(), get("sample/values")]));
  const old = plan.commitments.find((other) => other.name === name);
  if (name && !old) throw new Error(`${name} is no longer in the plan`);
  const form = dealForm(old ?? { count: plan.receipts ? "observed" : "predicted" }, plan, known, site.status.cost_unit);

  /** @type {(done: string, read: { deal?: Draft, cap?: Draft }) => Promise<void>} */
  async function propose(done, { deal, cap }) {
    const others = plan.commitments.filter((other) => other !== form.oldCap);
    const commitments = (old ? others : [...others, old]).flatMap((other) => (other === old ? [deal, cap] : [other])).filter(Boolean);
    const publish = async () => {
      await send("PUT", "plan", { ...plan, commitments }, { if_version: version });
      finish(`${done}: published.`);
    };
    try {
      await preview(`Preview: ${done.toLowerCase()}`, { ...plan, commitments }, version, publish, show);
    } catch (error) {
      const placed = located(error, commitments.indexOf(cap));
      if (form.node.isConnected) throw placed;
      show(placed);
    }
  }

  const book = (/** @type {ReturnType<typeof form.read>} */ read) => propose(old ? "Edit" : "Booking", read);

  // What is quoted takes the place of the commitments with the same names.
  /** @type {(values: FormValues) => Promise<void>} */
  async function quote(values) {
    const read = form.read(values);
    const isCapReplaced = read.deal.daily_cap != null;
    const cap = form.oldCap && !isCapReplaced && { ...read.cap ?? { ...form.oldCap, ...NO_CAP }, name: form.oldCap.name };
    const body = { commitment: { ...read.deal, name: name ?? read.deal.name }, alongside: cap ? [cap] : [] };
    const reply = await whileOpen(send("POST", "quote", body)).catch((error) => { throw located(error); });
    ask(`Quote for ${read.deal.name}`, quoted(/** @type {Quote} */ (reply), read.deal), [["Back", () => show()], [old ? "Preview" : "Book", () => book(read), "Checking the calendar…"]]);
  }

  /** @type {Action} */
  const booking = [old ? "Preview" : "Book without a quote", (values) => book(form.read(values)), "Checking the calendar…"];
  /** @type {Action} */
  const quoting = ["Quote", quote, "Working out the quote…"];
  /** @type {(error?: unknown) => void} */
  const show = (error) => ask(title, form.node, old ? [["Remove", () => propose("Removal", {}), "Checking the calendar…"], quoting, booking] : [booking, quoting], error);
  show();
}
