// Reports "impression" for each element with data-receipt once half of it has been in view for a
// second, and "click" when it is clicked. It stores nothing in the browser and sends no cookie.
(() => {
  const script = /** @type {HTMLScriptElement | null} */ (document.currentScript);
  const address = script?.dataset.events || new URL("events", script?.src || location.origin);
  const TRACKED = "[data-receipt]";
  const MOST_CHARACTERS = 30000; // of a batch: a page that is closing may have 64 KiB on its way
  const reported = new Set();
  const inView = new Map(); // each element's timer
  /** @type {string[]} */
  let waiting = [];
  let timer = 0;
  let failures = 0;

  const isShown = () => document.visibilityState === "visible" && !document.prerendering;

  /** @type {(receipt: string | null | undefined, signal: string, value?: number) => void} */
  function report(receipt, signal, value) {
    const key = `${signal} ${receipt}`;
    if (!receipt || reported.has(key)) return;
    reported.add(key);
    waiting.push(JSON.stringify({ receipt, signal, value }));
    if (signal !== "impression" || !isShown()) send();
    else timer ||= setTimeout(send, 500);
  }

  function send() {
    clearTimeout(timer);
    timer = 0;
    while (waiting.length) {
      let size = 0;
      const over = waiting.findIndex((event) => {
        size += event.length;
        return size > MOST_CHARACTERS;
      });
      post(waiting.splice(0, over < 0 ? waiting.length : over || 1));
    }
  }

  // The service counts a repeat once, so a batch in doubt is sent again.
  /** @type {(batch: string[]) => Promise<void>} */
  async function post(batch) {
    const body = `{"events":[${batch}]}`;
    /** @type {RequestInit} */
    const options = { method: "POST", body, keepalive: true, credentials: "omit" };
    const reply = await fetch(address, options).catch(() => null);
    if (reply && reply.status < 500 && reply.status !== 429) {
      failures = 0;
      await reply.text().catch(() => null); // until it is read, it takes up the page's 64 KiB
    } else {
      waiting = batch.concat(waiting);
      timer ||= setTimeout(send, Math.min(60000, 1000 * 2 ** failures++));
    }
  }

  /** @type {(element: Element) => void} */
  function startTimer(element) {
    clearTimeout(inView.get(element));
    const receipt = element.getAttribute("data-receipt");
    const seen = () => {
      if (!element.isConnected) return inView.delete(element);
      if (element.checkVisibility?.({ opacityProperty: true, visibilityProperty: true }) === false) {
        return startTimer(element);
      }
      report(receipt, "impression");
    };
    inView.set(element, isShown() ? setTimeout(seen, 1000) : 0);
  }

  // An element too large to be half in view counts when it fills half of the window.
  const viewing = new IntersectionObserver(
    (entries) => {
      for (const { target, intersectionRatio, intersectionRect: { width, height } } of entries) {
        const area = width * height;
        if (area > 0 && (intersectionRatio >= 0.5 || 2 * area >= innerWidth * innerHeight)) {
          if (!inView.has(target)) startTimer(target);
        } else {
          clearTimeout(inView.get(target));
          inView.delete(target);
        }
      }
    },
    { threshold: Array.from({ length: 21 }, (_, step) => step / 40) },
  );

  /** @type {(node: Node & Partial<Pick<Element, "matches" | "querySelectorAll">>) => void} */
  function watch(node) {
    if (node.matches?.(TRACKED)) viewing.observe(/** @type {Element} */ (node));
    for (const element of node.querySelectorAll?.(TRACKED) ?? []) viewing.observe(element);
  }

  new MutationObserver((changes) => {
    for (const { type, target, addedNodes } of changes) {
      addedNodes.forEach(watch);
      if (type !== "attributes") continue;
      if (inView.has(target)) startTimer(/** @type {Element} */ (target));
      else watch(target);
    }
  }).observe(document, { subtree: true, childList: true, attributeFilter: ["data-receipt"] });
  watch(document);

  /** @type {(event: MouseEvent) => void} */
  function clicked({ target, button }) {
    const element = /** @type {Partial<Element>} */ (target).closest?.(TRACKED);
    if (button < 2) report(element?.getAttribute("data-receipt"), "click");
  }

  addEventListener("click", clicked, true);
  addEventListener("auxclick", clicked, true);
  for (const name of ["visibilitychange", "prerenderingchange"]) {
    document.addEventListener(name, () => {
      [...inView.keys()].forEach(startTimer);
      send();
    });
  }
  addEventListener("pagehide", send);
  window.pacerank = { report };
})();
