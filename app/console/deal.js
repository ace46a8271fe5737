// Quote, book, edit and remove a commitment, and hold its price.

import { currentPlan, send } from "./api.js";
import { ask, field, finish, preview } from "./dialog.js";
import { figure, make, note } from "./dom.js";
import { amount, chance, number, percent } from "./words.js";

const TEXTS = ["name", "id", "description", "signal", "at_least", "at_most", "start", "end"];
const MEASURES = { total: "a total", average: "an average for each page", share: "a share of all items" };

const isPlain = (where) => Object.entries(where).flat(2).every((each) => typeof each === "string" && /^[^\s,;=]([^,;=]*[^\s,;=])?$/.test(each));

// What the form shows of a commitment. Whatever it has no field for goes under `other`.
function fieldsOf({ where = {}, measure, hard, count, ...rest }) {
  const fields = { measure, hard };
  for (const name of TEXTS) {
    fields[name] = rest[name];
    delete rest[name];
  }
  if (isPlain(where)) fields.where = Object.entries(where).map(([key, own]) => `${key} = ${[own].flat().join(", ")}`).join("; ");
  else rest.where = where;
  if (count === "observed") rest.count = count;
  return { ...fields, other: Object.keys(rest).length ? JSON.stringify(rest) : "" };
}

function commitmentOf(fields) {
  const commitment = { measure: fields.measure, ...(fields.hard && { hard: true }) };
  for (const name of TEXTS) if (fields[name].trim()) commitment[name] = fields[name];
  const parts = fields.where.split(";").filter((each) => each.trim()).map((each) => each.split("="));
  if (parts.some((each) => each.length !== 2)) throw new Error("Items: write them as publisher = A, B; topic = sport");
  if (parts.length) {
    commitment.where = Object.fromEntries(parts.map(([key, values]) => [key.trim(), values.split(",").map((each) => each.trim())]));
  }
  try {
    return { ...commitment, ...JSON.parse(fields.other.trim() || "{}") };
  } catch {
    throw new Error('Other keys: write them as JSON, such as {"pace": "even"}');
  }
}

function form(fields, plan) {
  return make("div", { class: "fields" },
    field("Name", "name", fields.name, "", { required: true }),
    field("Order number", "id", fields.id, "With one, it keeps its delivery through edits."),
    field("Description", "description", fields.description),
    field("What is counted", "signal", fields.signal, "impression, exposure, or a signal such as click", { required: true }),
    field("Items", "where", fields.where, "As in publisher = A, B; topic = sport. Empty means all."),
    make("label", {}, "Measured as", make("select", { name: "measure" },
      Object.entries(MEASURES).map(([value, text]) => make("option", { value, selected: value === fields.measure }, text)))),
    field("At least", "at_least", fields.at_least, "Such as 12,000, or 15% for a share."),
    field("At most", "at_most", fields.at_most),
    field("Start", "start", fields.start, `Such as 2027-03-01, in ${plan.timezone}. With no dates, it holds for each period (${plan.period}).`),
    field("End", "end", fields.end, "The end is not included."),
    field("Other keys", "other", fields.other, 'Any other key of the plan, as JSON: {"pace": "even"}'),
    make("label", { class: "tick" }, make("input", { type: "checkbox", name: "hard", checked: Boolean(fields.hard) }), "The cap must never be passed"));
}

function quoted(quote, commitment) {
  const show = (value) => amount(commitment, value);
  const verdicts = { reachable: ["It can be delivered.", "good"], unreachable: ["It is out of reach.", "bad"], no_supply: [`Nothing matches it: ${quote.note}`, "bad"] };
  const [text, tone] = verdicts[quote.state];
  return [
    make("p", { class: `value ${tone}` }, text),
    make("div", { class: "figures" },
      figure("Asked for", show(quote.asked)), figure("It gets anyway", show(quote.anyway)), figure("It could reach", show(quote.most)),
      figure("Chance of being kept", chance(quote.chance)),
      figure("Expected cost", `${number(quote.expected_cost)} (${percent(quote.expected_cost / (quote.objective || 1))})`),
      ...(quote.expected_cost_range ? [figure("Likely range of the cost", quote.expected_cost_range.map((cost) => number(cost)).join(" to "))] : []),
      figure("One more unit costs", number(quote.marginal_cost))),
    note(`Costs are engagement given up, over a period or the whole flight. They rest on ${number(quote.sessions)} logged pages.`),
  ];
}

// With no `name`, a new deal.
export async function editDeal(name) {
  const { plan, version } = await currentPlan();
  const old = plan.commitments.find((each) => each.name === name);
  const title = old ? `Edit ${name}` : "Quote a deal";
  const publishing = (commitments, done, back) => preview(`Preview: ${done.toLowerCase()}`, { ...plan, commitments }, version, async () => {
    await send("PUT", "plan", { ...plan, commitments }, { if_version: version });
    finish(`${done}: published.`);
  }, back);
  const book = async (fields) => {
    const commitment = commitmentOf(fields);
    const commitments = old ? plan.commitments.map((each) => (each === old ? commitment : each)) : [...plan.commitments, commitment];
    await publishing(commitments, old ? "Edit" : "Booking", () => show(fields));
  };
  const quote = async (fields) => {
    const commitment = commitmentOf(fields);
    const reply = await send("POST", "quote", { ...commitment, name: name ?? commitment.name });
    ask(`Quote for ${commitment.name}`, quoted(reply, commitment), [["Back", () => show(fields)], [old ? "Preview" : "Book", () => book(fields)]]);
  };
  const remove = (fields) => publishing(plan.commitments.filter((each) => each !== old), "Removal", () => show(fields));
  const show = (fields) => ask(title, form(fields, plan),
    old ? [["Remove", remove], ["Quote", quote], ["Preview", book]] : [["Book without a quote", book], ["Quote", quote]]);
  show(old ? fieldsOf(old) : { signal: "impression" });
}

export async function setPaused(name, paused) {
  await send("POST", `commitments/${encodeURIComponent(name)}/${paused ? "pause" : "resume"}`);
  finish(`${name} is ${paused ? "paused" : "resumed"}.`);
}

export function holdPrice(each) {
  ask(`Hold the price of ${each.name}`, make("div", { class: "fields" },
    field("Price", "price", Number(each.price.toPrecision(4)), "Above 0 lifts its items. Below 0 holds them back.", { type: "number", step: "any", required: true }),
    field("Minutes", "minutes", 60, "Empty holds it until it is released.", { type: "number", step: "any", min: 0 })),
  [["Hold", async ({ price, minutes }) => {
    const push = { prices: { [each.name]: Number(price) }, hold: "named", hold_seconds: minutes ? 60 * minutes : null };
    finish([`The price of ${each.name} is held.`, ...(await send("PUT", "prices", push)).warnings].join(" "));
  }]]);
}

export async function releasePrice(name) {
  await send("DELETE", "prices/hold", undefined, { name });
  finish("The pricing job has it again.");
}
