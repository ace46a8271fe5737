// Sign in, keep what the console shows up to date, and draw the page that the address names.

import { currentPlan, get, token } from "./console/api.js";
import { calendarPage } from "./console/calendar.js";
import { changesPage } from "./console/changes.js";
import { button, byId, note, typedInto, update } from "./console/dom.js";
import { experimentPage } from "./console/experiment.js";
import { explainPage } from "./console/explain.js";
import { invoicesPage } from "./console/invoices.js";
import { learningPage } from "./console/learning.js";
import { link, place } from "./console/place.js";
import { promisesPage } from "./console/promises.js";
import { statementsPage } from "./console/statements.js";
import { asSentence, messageOf, setZone } from "./console/words.js";

const REFRESH_MS = 2000;
const SLOW_MS = 30_000; // between reads of what seldom changes, such as the plan

/** @type {Record<string, Page>} */
const PAGES = {
  promises: promisesPage, calendar: calendarPage, statements: statementsPage, invoices: invoicesPage,
  explain: explainPage, learning: learningPage, experiment: experimentPage, changes: changesPage,
};
const pageName = () => Object.keys(PAGES).find((name) => name === place("page")) ?? "promises";
// What every page draws from: the status, the plan, and who is signed in.
const site = /** @type {Site} */ ({ draw, refresh }); // `read` fills in the rest
let asked = 0; // how many reads have been started
let slowReadAt = 0;

function draw() {
  const tabs = Object.keys(PAGES).filter((name) => PAGES[name].isOffered?.(site) ?? true);
  update(byId("navigation"),
    tabs.map((name) => link(name[0].toUpperCase() + name.slice(1), { page: name }, { "aria-current": pageName() === name && "page" })),
    note(site.caller.name),
    button("Sign out", () => { sessionStorage.clear(); location.reload(); }, { class: "link" }));
  if (byId("board").dataset.page !== pageName()) byId("board").replaceChildren();
  byId("board").dataset.page = pageName();
  update(byId("board"), PAGES[pageName()].draw(site));
  byId("board").hidden = false;
}

// Fetch the status and the open page's data, and draw them. `turn` is this read's number.
/** @param {number} turn */
async function read(turn) {
  const slowToo = Date.now() - slowReadAt > SLOW_MS;
  const [status, caller, current] = await Promise.all([
    get("status", { all: promisesPage.wantsEveryValue() }), slowToo && get("caller"), slowToo && currentPlan(),
  ]);
  if (turn !== asked) return; // a later read is under way
  Object.assign(site, { status }, current && { caller, plan: current.plan });
  setZone(site.plan.timezone);
  draw();
  await PAGES[pageName()].read?.(site, slowToo);
  if (slowToo && turn === asked) slowReadAt = Date.now();
  draw();
}

async function refresh() {
  if (token.get()) {
    try {
      await read(++asked);
      byId("trouble").hidden = true;
    } catch (error) {
      byId("trouble").textContent = asSentence(site.status ? `not up to date: ${messageOf(error)}` : messageOf(error));
      byId("trouble").hidden = false;
    }
  }
  byId("sign-in").hidden = Boolean(token.get());
}

function readAnew() {
  slowReadAt = 0;
  if (site.status) draw();
  refresh();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(typedInto("token").trim());
  readAnew();
});
// The console sends "changed" when it moves to another address or has made a change.
for (const name of ["changed", "popstate"]) addEventListener(name, readAnew);

// A link may give the token after #, since that part of an address never reaches a server or its
// logs.
if (location.hash.length > 1) {
  token.set(decodeURIComponent(location.hash.slice(1)));
  history.replaceState(null, "", location.pathname + location.search);
}

// The wait grows with the time that a read takes, so a large plan is read less often.
(async function loop() {
  const started = Date.now();
  if (!document.hidden || !site.status) await refresh();
  setTimeout(loop, Math.max(REFRESH_MS, 2 * (Date.now() - started)));
})();
