// Earlier plans, to roll back to, and the audit.

import { currentPlan, send } from "./api.js";
import { finish, guarded, preview } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { moment, seconds } from "./words.js";

const MOST_NAMED = 4;

async function rollBack(earlier) {
  const { version } = await currentPlan();
  await preview(`Preview: back to version ${earlier.version}`, earlier.plan, version, async () => {
    await send("POST", "plan/rollback", { version: earlier.version, if_version: version });
    finish(`The plan of version ${earlier.version} is in force again.`);
  });
}

function what({ changes }) {
  const named = changes.slice(0, MOST_NAMED).map((each) => `${each.change} ${each.name}`).join(", ");
  return (named || "no commitment changed") + (changes.length > MOST_NAMED ? ` and ${changes.length - MOST_NAMED} more` : "");
}

export function changesPage({ plans, audit, caller }) {
  const control = (each, place) => (!place ? "in force" : caller.may_change
    && button("Roll back", guarded(() => rollBack(each)), { "aria-label": `Roll back to version ${each.version}` }));
  return [
    make("section", { id: "plans", class: "card" }, make("h2", {}, "Plans"),
      table(["Published", "Changes", ""], plans.map((each, place) => [moment(seconds(each.published_at)), what(each), control(each, place)]))),
    make("section", { id: "audit", class: "card" }, make("h2", {}, "Who changed what"),
      audit.length ? table(["When", "Who", "What"], audit.map((each) => [moment(seconds(each.when)), each.who, each.what])) : note("Nobody has changed anything.")),
  ];
}
