// Earlier plans, to roll back to, and the audit.

import { currentPlan, get, send } from "./api.js";
import { finish, guarded, preview } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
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
function what({ changes }) {
  const named = changes.slice(0, MOST_NAMED).map(({ change, name }) => `${change} ${name}`).join(", ");
  return (named || "no commitment changed") + (changes.length > MOST_NAMED ? ` and ${changes.length - MOST_NAMED} more` : "");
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
      audit.length ? table(["When", "Who", "What"], audit.map((entry) => [moment(seconds(entry.when)), entry.who, entry.what])) : note("Nobody has changed anything.")),
  ];
}

/** @type {(site: Site, slowToo: boolean) => Promise<void>} */
async function read(_site, slowToo) {
  if (slowToo) [plans, audit] = [(await get("plan/history", { limit: 20 })).history, (await get("audit")).audit];
}

export const changesPage = { read, draw };
