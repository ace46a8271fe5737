// Earlier plans, to undo or roll back to, and the audit.

import { currentPlan, get, send } from "./api.js";
import { finish, guarded, waitFor } from "./dialog.js";
import { button, make, note, table } from "./dom.js";
import { working } from "./fields.js";
import { preview } from "./preview.js";
import { moment, number, seconds } from "./words.js";

const MOST_NAMED = 4;
const MOST_PLANS = 999;
const MOST_ENTRIES = 9999;
const CHECKING = "Checking the calendar…";

// How many plans and audit entries are shown. One more of each is read, to tell whether there are
// more. The two lists below are null until they have been read.
const shown = { plans: 20, entries: 100 };
/** @type {PlanVersion[] | null} */
let plans = null;
/** @type {AuditEntry[] | null} */
let audit = null;
let reads = 0; // counts the calls of `load`, so that only the latest one's answer is used

async function load() {
  const turn = ++reads;
  const [earlier, actions] = await Promise.all([get("plan/history", { limit: shown.plans + 1 }), get("audit", { limit: shown.entries + 1 })]);
  if (turn !== reads) return;
  plans = earlier.history;
  audit = actions.audit;
}

// `later` is how many plans were published after the `earlier` one.
/** @type {(earlier: PlanVersion, later: number) => Promise<void>} */
async function rollBack(earlier, later) {
  const title = `Going back to version ${earlier.version} keeps its own change, and undoes the ${later > 1 ? number(later) : "one"} after it`;
  const { version } = await waitFor(title, CHECKING, currentPlan());
  await preview(title, earlier.plan, version, async () => {
    await send("POST", "plan/rollback", { version: earlier.version, if_version: version });
    finish(`The plan of version ${earlier.version} is in force again.`);
  });
}

/** @type {(change: PlanVersion) => Promise<void>} */
async function undo({ version }) {
  const title = `Undo the change of version ${version}`;
  const reply = await waitFor(title, CHECKING, send("POST", "plan/undo", { version }, { dry_run: true }));
  const undone = /** @type {Plan & { version: number }} */ (reply);
  await preview(title, undone, undone.version, async () => {
    await send("POST", "plan/undo", { version, if_version: undone.version });
    finish(`The change of version ${version} is undone.`);
  });
}

/** @type {(earlier: PlanVersion) => string} */
function changesText({ changes, keys }) {
  const parts = [
    ...keys.map(({ key }) => `changed ${key === "commitments" ? "the order of commitments" : key}`),
    ...changes.map(({ change, name }) => `${change} ${name}`),
  ];
  const named = parts.slice(0, MOST_NAMED).join(", ");
  return (named || "no commitment changed") + (parts.length > MOST_NAMED ? ` and ${parts.length - MOST_NAMED} more` : "");
}

/** @type {(entry: AuditEntry) => Content} */
function entryContent(entry) {
  const effects = [...entry.edits, ...entry.owed ?? []];
  return [entry.what, effects.map((effect) => note(effect.text)), entry.left_out > 0 && note(`${entry.left_out} more details were not kept.`)];
}

/** @type {(site: Site, text: string, more: Partial<typeof shown>) => HTMLElement} */
function showMore(site, text, more) {
  return button(text, guarded(async () => {
    Object.assign(shown, more);
    await load();
    site.draw();
  }));
}

/** @type {(site: Site, all: PlanVersion[]) => Content} */
function planTable(site, all) {
  // The oldest plan that is kept has none before it, so its change is not known.
  /** @type {(earlier: PlanVersion, place: number) => Content[]} */
  const cells = (earlier, place) => {
    const isOldest = place === all.length - 1;
    const { version } = earlier;
    return [
      [moment(seconds(earlier.published_at)), note(`Version ${version}${place ? "" : ", in force"}`)],
      isOldest ? "the oldest plan that is kept" : changesText(earlier),
      site.caller.may_change && make("div", { class: "controls actions" },
        place > 0 && button("Roll back", guarded(() => rollBack(earlier, place)), { "aria-label": `Roll back to version ${version}` }),
        !isOldest && button("Undo", guarded(() => undo(earlier)), { "aria-label": `Undo the change of version ${version}` })),
    ];
  };
  return [
    table(["Published", "Changes", ""], all.slice(0, shown.plans).map(cells)),
    all.length > shown.plans && shown.plans < MOST_PLANS && showMore(site, "Show all plans", { plans: MOST_PLANS }),
  ];
}

/** @type {(site: Site, all: AuditEntry[]) => Content} */
function auditTable(site, all) {
  if (!all.length) return note("Nobody has changed anything.");
  return [
    table(["When", "Who", "What"], all.slice(0, shown.entries).map((entry) => [moment(seconds(entry.when)), entry.who, entryContent(entry)])),
    all.length > shown.entries && shown.entries < MOST_ENTRIES
      && showMore(site, "Show earlier changes", { entries: Math.min(MOST_ENTRIES, 2 * shown.entries) }),
  ];
}

/** @type {Page} */
export const changesPage = {
  async read(_site, slowToo) {
    if (slowToo) await load();
  },

  draw: (site) => [
    make("section", { id: "plans", class: "card" }, make("h2", {}, "Plans"), plans ? planTable(site, plans) : working("Reading the plans…")),
    make("section", { id: "audit", class: "card" }, make("h2", {}, "Who changed what"), audit ? auditTable(site, audit) : working("Reading the changes…")),
  ],
};
