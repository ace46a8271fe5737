// Earlier plans, to roll back to, and the audit.

import { currentPlan, get, send } from "./api.js";
import { finish, guarded } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { preview } from "./preview.js";
import { moment, seconds } from "./words.js";

const MOST_NAMED = 4;
/** @type {PlanVersion[]} */
let plans = [];
/** @type {AuditEntry[]} */
let audit = [];

/** @type {(earlier: PlanVersion) => Promise<void>} */
async function rollBack(earlier) {
  const { version } = await currentPlan();
  await preview(`Preview: back to version ${earlier.version}`, earlier.plan, version, async () => {
    await send("POST", "plan/rollback", { version: earlier.version, if_version: version });
    finish(`The plan of version ${earlier.version} is in force again.`);
  });
}

/** @type {(earlier: PlanVersion) => string} */
function what({ changes, keys }) {
  const parts = [
    ...keys.map(({ key }) => `changed ${key === "commitments" ? "the order of commitments" : key}`),
    ...changes.map(({ change, name }) => `${change} ${name}`),
  ];
  const named = parts.slice(0, MOST_NAMED).join(", ");
  return (named || "no commitment changed") + (parts.length > MOST_NAMED ? ` and ${parts.length - MOST_NAMED} more` : "");
}

/** @type {(entry: AuditEntry) => Content} */
function told(entry) {
  const effects = [...entry.edits, ...entry.owed ?? []];
  return [entry.what, effects.map((effect) => note(effect.text)), entry.left_out > 0 && note(`${entry.left_out} more details were not kept.`)];
}

/** @type {(site: Site) => Content} */
function draw({ caller }) {
  /** @type {(earlier: PlanVersion, place: number) => Content} */
  const control = (earlier, place) => (!place ? "in force" : caller.may_change
    && button("Roll back", guarded(() => rollBack(earlier)), { "aria-label": `Roll back to version ${earlier.version}` }));
  return [
    make("section", { id: "plans", class: "card" }, make("h2", {}, "Plans"),
      table(["Published", "Changes", ""], plans.map((earlier, place) => [moment(seconds(earlier.published_at)), what(earlier), control(earlier, place)]))),
    make("section", { id: "audit", class: "card" }, make("h2", {}, "Who changed what"),
      audit.length ? table(["When", "Who", "What"], audit.map((entry) => [moment(seconds(entry.when)), entry.who, told(entry)])) : note("Nobody has changed anything.")),
  ];
}

/** @type {(site: Site, slowToo: boolean) => Promise<void>} */
async function read(_site, slowToo) {
  if (slowToo) [plans, audit] = [(await get("plan/history", { limit: 20 })).history, (await get("audit")).audit];
}

export const changesPage = { read, draw };
