// Whether learning helps, and what it believes of the best items.

import { get } from "./api.js";
import { figure, make, note, table } from "./dom.js";
import { number, percent } from "./words.js";

/** @type {LearnedItem[]} */
let best = [];

/** @type {(seconds: number) => string} */
const duration = (seconds) => (seconds < 120 ? `${number(seconds)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`);

/** @type {(learned: Learned) => HTMLElement} */
function verdict({ improvement, silent }) {
  if (silent) return make("p", { class: "bad" }, "No events are coming, so learning stands still.");
  if (improvement == null) return note("Too few events have come to say whether it helps.");
  if (Math.abs(improvement) < 0.01) return make("p", {}, "The corrected predictions foretell events about as well as those that were sent.");
  const [tone, word] = improvement > 0 ? ["good", "more"] : ["bad", "less"];
  return make("p", { class: tone }, `The corrected predictions found each recent event ${percent(Math.abs(improvement))} ${word} likely than those that were sent.`);
}

/** @type {(name: string, learned: Learned, items: LearnedItem[]) => HTMLElement} */
function signal(name, learned, items) {
  const cells = (/** @type {LearnedItem} */ item) => [item.id, number(item.value), `± ${percent(item.uncertainty)}`,
    item.factor == null ? "none sent" : `× ${number(item.factor)}`, number(item.events), number(item.exposure)];
  return make("section", { class: "card", "data-key": name }, make("h2", {}, name),
    note(learned.watch ? "It is only watched, and changes no page and no count." : "Pages are ranked by what is learned."),
    verdict(learned),
    learned.warnings.map((warning) => make("p", { class: "warn" }, warning)),
    make("div", { class: "figures" },
      figure("Items known", number(learned.items)), figure("Events learned from", number(learned.events)),
      learned.error_as_sent != null && learned.error_corrected != null
        && [figure("Error as sent", number(learned.error_as_sent)), figure("Error as corrected", number(learned.error_corrected))],
      figure("Rests on", learned.rests_on === "impressions" ? "Impressions" : "Ranked pages"),
      figure("Trust in predictions", number(learned.trust)),
      learned.half_life != null && figure("Half-life", duration(learned.half_life)), figure("Usual delay", duration(learned.delay))),
    items.length > 0 && [make("h3", {}, "The best items"),
      table(["Item", "Value", "Uncertainty", "Prediction", "Events", "Exposure"], items.map(cells))]);
}

/** @type {Page} */
export const learningPage = {
  isOffered: ({ status }) => Object.keys(status.learning).length > 0,
  async read(_site, slowToo) {
    if (slowToo) best = (await get("learning/items", { limit: 20 })).items;
  },
  draw: ({ status }) => Object.entries(status.learning).map(([name, learned]) => signal(name, learned, best.filter((item) => item.signal === name))),
};
