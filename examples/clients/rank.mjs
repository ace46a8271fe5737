// Rank a page from Node 18 or later, and report a click: node rank.mjs http://127.0.0.1:8000
const service = process.argv[2] ?? "http://127.0.0.1:8000";
const token = process.env.PACERANK_CLIENT_TOKEN;

// fetch keeps its connections alive by itself.
async function post(path, body, milliseconds) {
  const reply = await fetch(service + path, {
    method: "POST",
    headers: token ? { authorization: `Bearer ${token}` } : {},
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(milliseconds),
  });
  if (!reply.ok) throw new Error(`${reply.status}: ${await reply.text()}`);
  return reply.json();
}

// Without an answer, the items keep the order that they came in. Hard caps and gates cannot be
// checked then, so the items with `fallback: false` are left out.
async function rank(items) {
  try {
    // A process's first call is slow. In a server that stays up, 100 ms is enough.
    const { ranking, receipts = [], arm, page_id } = await post("/rank", { items }, 2000);
    return { ranking, receipts, arm, page_id };
  } catch (error) {
    console.error(`not ranked: ${error.message}`);
    const allowed = items.filter((item) => item.fallback !== false);
    return { ranking: allowed.map((item) => item.id), receipts: [] };
  }
}

// A receipt counts once for each signal, so it is safe to try again.
async function report(events, tries = 3) {
  try {
    await post("/feedback", { events }, 5000);
  } catch (error) {
    if (tries === 1) throw error;
    await new Promise((resolve) => setTimeout(resolve, 1000));
    await report(events, tries - 1);
  }
}

const page = await rank([
  { id: "match", signals: { dwell: 30, click: 0.06 }, attributes: { publisher: "B" } },
  { id: "council", signals: { dwell: 34, click: 0.05 }, attributes: { publisher: "A" } },
  { id: "advert", signals: { dwell: 5, click: 0.01 }, fallback: false },
]);
console.log(page.ranking.join(" "));
if (page.arm) console.log(`arm ${page.arm}`);
if (page.page_id) console.log(`page ${page.page_id}`);
if (page.receipts.length) await report([{ receipt: page.receipts[0], signal: "click" }]);
