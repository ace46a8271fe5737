// Sign in, keep what the console shows up to date, and draw it.

import { currentPlan, get, token } from "./console/api.js";
import { changesPage } from "./console/changes.js";
import { button, note, update } from "./console/dom.js";
import { learningPage } from "./console/learning.js";
import { PAGE, promisesPage } from "./console/promises.js";
import { setZone } from "./console/words.js";

const REFRESH_MS = 2000;
const SLOW_MS = 30_000; // for what seldom changes
const OPEN_AT_FIRST = 4; // in a plan with no more commitments than this, all are open

const PAGES = { Promises: promisesPage, Learning: learningPage, Changes: changesPage };
const byId = (id) => document.getElementById(id);
let asked = 0;

const view = {
  tab: "Promises", search: "", most: PAGE, every: null, open: new Set(), details: new Map(), shown: [], plans: [], audit: [], readAt: 0,
  items: [],
  filter(text) { [view.search, view.most] = [text, PAGE]; draw(); },
  showMore() { view.most += 2 * PAGE; draw(); },
  listEveryValue() { view.every = true; refresh(); },
  toggle(name) { view.open.delete(name) || view.open.add(name); draw(); refresh(); },
  find(name) {
    view.open.add(name);
    view.filter(byId("search").value = view.status.commitments.length > PAGE ? name : "");
    [...byId("commitments").children].find((each) => each.dataset.key === name)?.querySelector("button").focus();
    refresh();
  },
};

function draw() {
  const tab = (name) => button(name, () => { Object.assign(view, { tab: name, search: "", readAt: 0 }); refresh(); },
    { class: "link", "aria-current": view.tab === name && "page" });
  update(byId("navigation"), tab("Promises"), Object.keys(view.status.learning ?? {}).length > 0 && tab("Learning"), tab("Changes"),
    note(view.caller.name),
    button("Sign out", () => { token.forget(); location.reload(); }, { class: "link" }));
  update(byId("board"), PAGES[view.tab](view));
}

async function readDetails({ name, window }, slowToo) {
  const known = view.details.get(name);
  const [trace, history] = await Promise.all([
    get("trace", { commitment: name }),
    known?.start === window.start && !slowToo ? known.history : get("history", { commitment: name }).then((reply) => reply.history),
  ]);
  view.details.set(name, { series: trace.commitments[0], history, start: window.start });
}

async function read(turn) {
  const slowToo = Date.now() - view.readAt > SLOW_MS;
  if (slowToo) {
    view.caller = await get("caller");
    setZone((await currentPlan()).plan.timezone);
    if (view.tab === "Changes") [view.plans, view.audit] = [(await get("plan/history", { limit: 20 })).history, (await get("audit")).audit];
    if (view.tab === "Learning") view.items = (await get("learning/items", { limit: 20 })).items;
  }
  const status = await get("status", { all: view.every });
  if (turn !== asked) return; // a later read is under way
  if (!view.status && status.commitments.length <= OPEN_AT_FIRST) view.open = new Set(status.commitments.map((each) => each.name));
  view.status = status;
  draw();
  byId("board").hidden = false;
  for (const each of view.shown) if (view.tab === "Promises" && view.open.has(each.name)) await readDetails(each, slowToo);
  if (slowToo && turn === asked) view.readAt = Date.now();
  draw();
}

async function refresh() {
  if (token.get()) {
    try {
      await read(++asked);
      byId("trouble").hidden = true;
    } catch (error) {
      byId("trouble").textContent = `Not up to date: ${error.message}`;
      byId("trouble").hidden = false;
    }
  }
  byId("sign-in").hidden = Boolean(token.get());
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  view.readAt = 0;
  refresh();
});
addEventListener("changed", () => { view.readAt = 0; refresh(); });

// A token after # never reaches a server or its logs.
if (location.hash.length > 1) {
  token.set(decodeURIComponent(location.hash.slice(1)));
  history.replaceState(null, "", location.pathname);
}

// A large plan takes longer to read, and is read less often.
(async function loop() {
  const started = Date.now();
  if (!document.hidden || !view.status) await refresh();
  setTimeout(loop, Math.max(REFRESH_MS, 2 * (Date.now() - started)));
})();
