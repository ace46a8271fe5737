// The plan's `traffic`: the spans with more or fewer sessions than usual.

import { Refusal, currentPlan, send } from "./api.js";
import { daysAfter, spanFields, spanOf } from "./dates.js";
import { ask, finish, guarded, preview } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { FieldError, field } from "./fields.js";
import { dates, number, seconds } from "./words.js";

/** @type {(factor: number) => string} */
export const factorText = (factor) => (factor ? `× ${number(factor)}` : "closed");

/** @type {(change: (entries: KnownDay[]) => object[], back?: () => void) => Promise<void>} */
async function propose(change, back) {
  const { plan, version } = await currentPlan();
  const edited = { ...plan, traffic: change(plan.traffic ?? []) };
  await preview("Preview: known days", edited, version, async () => {
    await send("PUT", "plan", edited, { if_version: version });
    finish("Known days: published.");
  }, back);
}

// With a `day`, the form starts from that one.
/** @type {(site: Site, day?: string) => void} */
export function addKnownDay(site, day) {
  const given = day ? { start: `${day}T00:00:00`, end: `${daysAfter(day, 1)}T00:00:00` } : {};
  const form = make("div", { class: "fields" }, spanFields(given, site.plan.timezone),
    field("Times the usual traffic", "factor", "", "0 means closed, and 3 means three times as busy.", { type: "number", step: "any", min: 0, max: 1000, required: true }));
  const show = () => ask("Add a known day", form, [["Preview", async (values) => {
    for (const edge of ["start", "end"]) if (!values[edge]) throw new FieldError(edge, "Choose a day.");
    const entry = { ...spanOf(values, given), factor: values.factor };
    await propose((entries) => [...entries, entry], show).catch((error) => {
      const mistake = error instanceof Refusal ? error.mistake : undefined;
      throw mistake?.code === "contradiction" && mistake.path?.endsWith(".end") ? new FieldError("end_time", "It must be after the start time.") : error;
    });
  }, "Checking the calendar…"]]);
  show();
}

/** @type {(site: Site) => HTMLElement} */
export function knownDays(site) {
  const entries = (site.plan.traffic ?? []).filter((entry) => seconds(entry.end) > seconds(site.status.time));
  const remove = (/** @type {KnownDay} */ entry) => () => propose((all) => {
    const place = all.findIndex((other) => JSON.stringify(other) === JSON.stringify(entry));
    return all.filter((_, index) => index !== place);
  });
  const cells = (/** @type {KnownDay} */ entry) => [dates(entry), factorText(entry.factor),
    site.caller.may_change && button("Remove", guarded(remove(entry)), { "aria-label": `Remove ${dates(entry)}` })];
  return make("section", { id: "known-days", class: "card" },
    make("div", { class: "controls spread" }, make("h2", {}, "Known days"), site.caller.may_change && button("Add a known day", guarded(() => addKnownDay(site)))),
    entries.length ? table(["When", "Traffic", ""], entries.map(cells)) : note("Enter a holiday, a closing or a big event here, and the forecast and the prices allow for it."));
}
