// Reports "impression" for each element with data-receipt once it has been seen, and "click" when it
// is clicked. Seen is the Media Rating Council's rule: half of the element, or 30% of a large one,
// is in view for one continuous second. It stores nothing in the browser.
//
// Such an element is an *item*, and a *cover* is anything that is drawn over it.
(() => {
  window.pacerank ||= /** @type {Pacerank} */ ({});
  const api = window.pacerank;
  if (api.view) return; // a second copy would count this reader as two

  const TRACKED = "[data-receipt]";
  const ROLES = "[role=link], [role=button]";
  const CONTROLS = `a[href], area[href], button, input, select, textarea, label, summary, ${ROLES}`;
  const PICTURES = "img, video, canvas, iframe, embed, object";
  const MOST_CHARACTERS = 30000; // in a batch, since a closing page may have only 64 KiB in flight
  const LARGE_PIXELS = 242500; // the area from which that rule calls an element large
  const SEEN_MS = 1000;
  const LOOK_MS = 100; // between checks of an item that is being timed
  const COVERED_LOOK_MS = 300; // between checks of a covered item, since a cover can go with no event
  const STEPS = 40; // the observer fires at each fortieth of an element that comes into view
  const GRID = 4; // covers are looked for at 4 by 4 points
  const FAINT = 0.1; // the opacity under which a thing is as good as invisible
  const DRAG_PIXELS = 5;

  // ---- Sending

  // A module has no currentScript, and a classic script may not mention import.meta.
  const current = /** @type {HTMLScriptElement | null} */ (document.currentScript);
  const source = current ? current.src : new Error().stack?.match(/(https?:\S+?):\d+:\d+/)?.[1];
  const tag = current ?? [...document.scripts].find((script) => script.src === source);
  const base = source && source !== location.href ? source : location.origin;
  const random = crypto.getRandomValues(new Uint32Array(3));
  // This load's id. It tells apart the readers of a cached page, who all have the same receipts.
  const view = Array.from(random, (number) => number.toString(36)).join("-");
  /** The largest value that was sent, by signal and receipt. @type {Map<string, number>} */
  const reported = new Map();
  /** @type {string[]} */
  let waiting = [];
  let sendTimer = 0;
  let failures = 0;

  const isShown = () => document.visibilityState === "visible" && !document.prerendering;

  /** @type {(receipt: string | null | undefined, signal: string, value?: number) => void} */
  function report(receipt, signal, value) {
    const key = `${signal} ${receipt}`;
    const amount = value ?? 1;
    // A repeat is sent only with a larger value, which counts if the plan says `repeats: largest`.
    const isLarger = amount > (reported.get(key) ?? Infinity);
    if (!receipt || (reported.has(key) && !isLarger)) return;
    if (signal === "click") report(receipt, "impression");
    reported.set(key, amount);
    waiting.push(JSON.stringify({ receipt, signal, value, view }));
    if (signal !== "impression" || !isShown()) send();
    else sendTimer ||= setTimeout(send, 500);
  }

  function send() {
    clearTimeout(sendTimer);
    sendTimer = 0;
    while (waiting.length && !document.prerendering) {
      let size = 0;
      const over = waiting.findIndex((event) => {
        size += event.length;
        return size > MOST_CHARACTERS;
      });
      post(waiting.splice(0, over < 0 ? waiting.length : over || 1));
    }
  }

  // The service counts a repeat once, so a batch that may not have arrived is sent again.
  /** @type {(batch: string[]) => Promise<void>} */
  async function post(batch) {
    const address = api.events || tag?.dataset.events || new URL("events", base);
    const body = `{"events":[${batch}]}`;
    const canOutlivePage = "keepalive" in Request.prototype;
    if (!canOutlivePage && navigator.sendBeacon?.(address, body)) return;
    /** @type {RequestInit} */
    const options = { method: "POST", body, keepalive: true, credentials: "omit" };
    const reply = await fetch(address, options).catch(() => null);
    if (reply && reply.status < 500 && reply.status !== 429) {
      failures = 0;
      if (!reply.ok) console.warn(`pacerank: ${address} answered ${reply.status}; set data-events`);
      await reply.text().catch(() => null); // an unread reply still counts toward the 64 KiB
    } else {
      waiting = batch.concat(waiting);
      sendTimer ||= setTimeout(send, Math.min(60000, 1000 * 2 ** failures++));
    }
  }

  // Reports a call that the page queued before this script had loaded.
  /** @type {(call: EarlyReport) => void} */
  function reportEarly(call) {
    const fields = Object(call);
    const given = "receipt" in fields ? [fields.receipt, fields.signal, fields.value] : fields;
    const words = Array.from(given);
    const [receipt, signal, value] = words[0] === "report" ? words.slice(1) : words;
    report(receipt, signal, value);
  }

  // ---- The page as it is drawn, through shadow roots and slots

  /** The node's ancestors, nearest first. @type {(node: Node) => Element[]} */
  function ancestors(node) {
    const { assignedSlot, parentElement, parentNode } = /** @type {Element} */ (node);
    const host = parentNode instanceof ShadowRoot ? parentNode.host : null;
    const parent = assignedSlot ?? parentElement ?? host;
    return parent ? [parent, ...ancestors(parent)] : [];
  }

  /** @type {(element: Element) => Node[]} */
  function children(element) {
    const assigned = element instanceof HTMLSlotElement ? element.assignedNodes() : [];
    return assigned.length ? assigned : [...(element.shadowRoot ?? element).childNodes];
  }

  /** What is at a point, topmost first.
   * @type {(root: Document | ShadowRoot, x: number, y: number) => Element[]} */
  const stackAt = (root, x, y) =>
    root
      .elementsFromPoint(x, y)
      .filter((element) => element.getRootNode() === root)
      .flatMap((element) =>
        element.shadowRoot ? [...stackAt(element.shadowRoot, x, y), element] : [element],
      );

  /** @type {(element: Element) => number} */
  const opacity = (element) =>
    [element, ...ancestors(element)].reduce(
      (product, each) => product * Number(getComputedStyle(each).opacity),
      1,
    );

  /** @type {(element: Element) => boolean} */
  const isDrawn = (element) =>
    element.checkVisibility?.() !== false &&
    getComputedStyle(element).visibility === "visible" &&
    opacity(element) >= FAINT;

  // The lowest alpha among the colours in a CSS value, or 1 if none has one.
  /** @type {(colors: string) => number} */
  function leastAlpha(colors) {
    const alphas = colors.matchAll(/(?:rgba\((?:[^,]+,){3}|\/) ([\d.]+)\)/g);
    return Math.min(1, ...Array.from(alphas, (match) => Number(match[1])));
  }

  /** How much a background hides, from 0 to 1. @type {(style: CSSStyleDeclaration) => number} */
  function backgroundOpacity({ backgroundColor, backgroundImage, backdropFilter }) {
    if (backgroundImage.includes("url(") || /blur\([1-9]/.test(backdropFilter)) return 1;
    const gradient = backgroundImage.includes("gradient") ? leastAlpha(backgroundImage) : 0;
    return Math.max(leastAlpha(backgroundColor), gradient);
  }

  // ---- How much of an item is in view

  /** A box that an item draws. For bare text, `element` is the box that holds it.
   * @typedef {{ element: Element, rect: DOMRect, isText?: boolean }} Part */

  /** The element's box, or those of its content if it has none around that content, as with
   * `display: contents` or floats. Each element that bears on the answer is added to `visited`.
   * @type {(node: Node, visited: Set<Element>) => Part[]} */
  function partsOf(node, visited) {
    if (node instanceof Text && node.data.trim()) {
      const around = ancestors(node);
      const element = around.find((each) => getComputedStyle(each).display !== "contents");
      if (!element || getComputedStyle(around[0]).visibility !== "visible") return [];
      visited.add(element);
      const range = new Range();
      range.selectNode(node);
      return [{ element, rect: range.getBoundingClientRect(), isText: true }];
    }
    if (!(node instanceof Element)) return [];
    visited.add(node);
    const { display, overflow, visibility } = getComputedStyle(node);
    const clips = overflow !== "visible" && display !== "contents" && display !== "inline";
    const holdsContent = node.clientWidth > 0 && 2 * node.clientHeight > node.scrollHeight;
    const isBox = visibility === "visible" && (clips || holdsContent);
    const inner = isBox ? [] : children(node).flatMap((child) => partsOf(child, visited));
    const parts = inner.length ? inner : [{ element: node, rect: node.getBoundingClientRect() }];
    return parts.filter(({ rect }) => rect.width * rect.height > 0);
  }

  /** @type {(rect: DOMRect) => DOMRect} */
  function inWindow(rect) {
    const left = Math.max(rect.left, 0);
    const top = Math.max(rect.top, 0);
    const width = Math.max(Math.min(rect.right, innerWidth) - left, 0);
    const height = Math.max(Math.min(rect.bottom, innerHeight) - top, 0);
    return new DOMRect(left, top, width, height);
  }

  /** @type {(parts: Part[]) => number} */
  function pixelsNeeded(parts) {
    const rects = parts.map((part) => part.rect);
    const area = rects.reduce((sum, rect) => sum + rect.width * rect.height, 0);
    const edges = (/** @type {"left" | "right" | "top" | "bottom"} */ side) => rects.map((rect) => rect[side]);
    const width = Math.max(...edges("right")) - Math.min(...edges("left"));
    const height = Math.max(...edges("bottom")) - Math.min(...edges("top"));
    const share = area >= LARGE_PIXELS ? 0.3 : 0.5;
    const shareThatFits = Math.min(1, innerWidth / width) * Math.min(1, innerHeight / height);
    // An item that is too tall or wide ever to meet the rule needs half of what the window can
    // show.
    return area * (share < shareThatFits ? share : shareThatFits / 2);
  }

  /** Whether `cover` paints over a point of a part. A link whose pseudo-element is stretched over a
   * card is hit far from its own box, so an element's background and those of its pseudo-elements
   * are judged apart.
   * @type {(cover: Element, part: Part, x: number, y: number) => boolean} */
  function hides(cover, part, x, y) {
    const { left, right, top, bottom } = cover.getBoundingClientRect();
    const isOnBox = left <= x && x <= right && top <= y && y <= bottom;
    let most = 0;
    if (isOnBox && !ancestors(part.element).includes(cover)) {
      most = cover.matches(PICTURES) ? 1 : backgroundOpacity(getComputedStyle(cover));
    }
    const shown = inWindow(part.rect);
    for (const pseudo of ["::before", "::after"]) {
      const style = getComputedStyle(cover, pseudo);
      const area = Number.parseFloat(style.width) * Number.parseFloat(style.height);
      const isLayer = style.content !== "none" && /absolute|fixed/.test(style.position);
      if (isLayer && 2 * area >= shown.width * shown.height) {
        most = Math.max(most, backgroundOpacity(style) * Number(style.opacity));
      }
    }
    if (cover.matches("dialog[open]") && !isOnBox) {
      most = Math.max(most, backgroundOpacity(getComputedStyle(cover, "::backdrop")));
    }
    return most > 0 && most * opacity(cover) >= 1 - FAINT;
  }

  /** Finds the "ghosts": opaque elements that take no pointer events, so that `stackAt` misses them.
   * Pictures are left out, since those that let clicks through are mostly see-through decoration.
   * @type {(root: Document | ShadowRoot) => Element[]} */
  const findGhosts = (root) =>
    [...root.querySelectorAll("*")].flatMap((element) => {
      const inner = element.shadowRoot ? findGhosts(element.shadowRoot) : [];
      const style = getComputedStyle(element);
      const isGhost = style.pointerEvents === "none" && leastAlpha(style.backgroundColor) >= 1 - FAINT;
      return isGhost ? [element, ...inner] : inner;
    });

  /** @type {Element[]} */
  let ghosts = [];
  let ghostsFoundAt = -Infinity;

  /** Makes the ghosts take pointer events, so that `stackAt` finds them. The caller cancels these
   * animations before the page runs again. Unlike a style, an animation does not change the document.
   * @type {() => Animation[]} */
  function exposeGhosts() {
    if (performance.now() - ghostsFoundAt >= SEEN_MS) {
      ghosts = findGhosts(document);
      ghostsFoundAt = performance.now();
    }
    const near = ghosts.filter((ghost) => inWindow(ghost.getBoundingClientRect()).height > 0);
    const drawn = near.filter(isDrawn);
    return drawn.map((ghost) => ghost.animate({ pointerEvents: ["auto", "auto"] }, SEEN_MS));
  }

  /** Of what is in the window and not clipped, the share that a reader can see.
   * @type {(item: Element, part: Part) => number} */
  function clearShare(item, part) {
    const { element, rect, isText } = part;
    if (!isDrawn(element)) return 0;
    const around = ancestors(element);
    /** @type {(each: Element) => boolean} */
    const isItem = (each) => each === element || each === item || ancestors(each).includes(item);
    const { left, top, width, height } = inWindow(rect);
    const points = Array.from({ length: GRID * GRID }, (_, index) => {
      // Each point has a row and a column to itself, so a cover's edge is found to a sixteenth.
      const column = (index % GRID) * GRID + Math.floor(index / GRID);
      const x = left + (width * (column + 0.5)) / GRID ** 2;
      const y = top + (height * (index + 0.5)) / GRID ** 2;
      const stack = stackAt(document, x, y);
      return { x, y, stack, depth: stack.findIndex(isItem) };
    });
    const hits = points.filter((point) => point.depth >= 0);
    // No point hits an item that is inert or takes no pointer events. Such an item is taken to lie
    // just above its ancestors. But text that is not inert and is never hit has been clipped away.
    const isClipped = isText && !around.some((each) => each.matches("[inert]"));
    const judged = hits.length || isClipped ? hits : points;
    const clear = judged.filter(({ x, y, stack, depth }) => {
      const end = depth >= 0 ? depth : stack.findIndex((each) => around.includes(each));
      return !stack.slice(0, end < 0 ? undefined : end).some((cover) => hides(cover, part, x, y));
    });
    return clear.length / (judged.length || 1);
  }

  // ---- Impressions

  /** An item that has not been seen yet. For each of its `watched` elements that is in view, `shares`
   * has an upper bound on the share in view. `since` is when the item's second in view began.
   * @typedef {{ receipt: string, observer: IntersectionObserver, watched: Set<Element>,
   *   shares: Map<Element, number>, since: number }} Watch */

  /** @type {Map<Element, Watch>} */
  const unseen = new Map();
  const threshold = Array.from({ length: STEPS + 1 }, (_, step) => step / STEPS);
  let lookTimer = 0;
  let lookedAt = -Infinity;

  /** The item's parts, which are observed from now on. @type {(item: Element, watch: Watch) => Part[]} */
  function observeParts(item, watch) {
    /** @type {Set<Element>} */
    const visited = new Set();
    const parts = partsOf(item, visited);
    for (const element of visited) watch.observer.observe(element);
    for (const element of watch.watched) {
      if (visited.has(element)) continue;
      watch.observer.unobserve(element);
      watch.shares.delete(element);
    }
    watch.watched = visited;
    return parts;
  }

  /** If enough of the item is in the window, a test of whether enough of that is uncovered.
   * @type {(item: Element, watch: Watch) => (() => boolean) | null} */
  function candidate(item, watch) {
    if (!watch.shares.size || !isShown()) return null;
    const parts = observeParts(item, watch);
    const areas = parts.map(({ element, rect, isText }) => {
      const { width, height } = inWindow(rect);
      const share = watch.shares.get(element) ?? 0;
      // The share allows for ancestors and frames that clip. For text it is that of the box around it.
      const unclipped = rect.width * rect.height * (isText ? Math.sign(share) : share);
      return Math.min(width * height, unclipped);
    });
    const needed = pixelsNeeded(parts);
    if (!parts.length || areas.reduce((sum, area) => sum + area) < needed) return null;
    return () => {
      let clear = 0;
      for (const [index, part] of parts.entries()) {
        if (areas[index]) clear += areas[index] * clearShare(item, part);
        if (clear >= needed) return true;
      }
      return false;
    };
  }

  // Reports the items that have been in view and uncovered for a second. It sets its timer again
  // only while enough of some unseen item is in the window.
  function look() {
    lookedAt = performance.now();
    const candidates = [];
    for (const [item, watch] of unseen) {
      if (!item.isConnected || reported.has(`impression ${watch.receipt}`)) {
        forget(item);
        continue;
      }
      const isClear = candidate(item, watch);
      if (isClear) candidates.push({ watch, isClear });
      else watch.since = Infinity;
    }
    if (!candidates.length) return;
    const animations = exposeGhosts();
    try {
      for (const { watch, isClear } of candidates) {
        watch.since = isClear() ? Math.min(watch.since, lookedAt) : Infinity;
        if (lookedAt - watch.since >= SEEN_MS) report(watch.receipt, "impression");
      }
    } finally {
      for (const animation of animations) animation.cancel();
    }
    const isTiming = candidates.some(({ watch }) => watch.since < Infinity);
    lookTimer = setTimeout(look, isTiming ? LOOK_MS : COVERED_LOOK_MS);
  }

  function lookSoon() {
    if (!unseen.size) return;
    const wait = lookedAt + LOOK_MS - performance.now();
    clearTimeout(lookTimer);
    lookTimer = setTimeout(look, Math.max(wait, 0));
  }

  /** @type {(item: Element) => void} */
  function forget(item) {
    unseen.get(item)?.observer.disconnect();
    unseen.delete(item);
  }

  /** @type {(item: Element) => void} */
  function track(item) {
    const receipt = item.getAttribute("data-receipt");
    if (unseen.get(item)?.receipt === receipt) return;
    forget(item);
    if (!receipt || reported.has(`impression ${receipt}`)) return;
    /** @type {IntersectionObserverCallback} */
    const moved = (entries) => {
      if (unseen.get(item) !== watch) return;
      for (const { target, isIntersecting, intersectionRatio } of entries) {
        const belowNextStep = (Math.floor(intersectionRatio * STEPS) + 0.99) / STEPS;
        if (isIntersecting) watch.shares.set(target, belowNextStep);
        else watch.shares.delete(target);
      }
      if (!watch.shares.size) watch.since = Infinity;
      if (!watch.shares.has(item) || !item.clientHeight) observeParts(item, watch);
      lookSoon();
    };
    const observer = new IntersectionObserver(moved, { threshold });
    /** @type {Watch} */
    const watch = { receipt, observer, watched: new Set(), shares: new Map(), since: Infinity };
    unseen.set(item, watch);
    observer.observe(item);
  }

  // Starts every item's second again, since time in a hidden tab, a prerender or the back/forward
  // cache does not count.
  function interrupt() {
    for (const watch of unseen.values()) watch.since = Infinity;
    send();
    lookSoon();
  }

  // ---- Finding items

  const changes = new MutationObserver((records) => {
    for (const { type, target, addedNodes } of records) {
      if (type === "attributes") track(/** @type {Element} */ (target));
      else contentChanged(target);
      for (const node of addedNodes) if (node instanceof Element) search(node);
    }
    lookSoon();
  });

  /** Observes again the items that contain a node. That makes each one's observer call back and
   * find its new parts, whereas finding them here would force a layout.
   * @type {(node: Node) => void} */
  function contentChanged(node) {
    for (const element of [/** @type {Element} */ (node), ...ancestors(node)]) {
      unseen.get(element)?.observer.unobserve(element);
      unseen.get(element)?.observer.observe(element);
    }
  }

  /** @type {(element: Element) => void} */
  function visit(element) {
    if (element.matches(TRACKED)) track(element);
    if (element.shadowRoot) watchRoot(element.shadowRoot);
  }

  /** @type {(element: Element) => void} */
  function search(element) {
    visit(element);
    element.querySelectorAll("*").forEach(visit);
  }

  /** @type {(root: Document | ShadowRoot) => void} */
  function watchRoot(root) {
    changes.observe(root, { subtree: true, childList: true, attributeFilter: ["data-receipt"] });
    root.addEventListener("scroll", lookSoon, { capture: true, passive: true });
    root.querySelectorAll("*").forEach(visit);
  }

  // No observer tells of a shadow root that is attached to an element already in the page.
  const attachShadow = Element.prototype.attachShadow;
  Element.prototype.attachShadow = function (options) {
    const root = attachShadow.call(this, options);
    if (root.mode === "open") watchRoot(root);
    return root;
  };

  // ---- Clicks

  /** Where the mouse went down. A finger that moves makes no click at all.
   * @type {{ x: number, y: number, selected: string } | null} */
  let press = null;

  /** Whether the mouse selected text, or was dragged over something that is no control.
   * @type {(event: MouseEvent, control?: Element) => boolean} */
  function isDrag({ detail, clientX, clientY, isTrusted }, control) {
    if (!press || !detail || !isTrusted) return false; // a finger, a key or a script made this click
    const distance = Math.hypot(clientX - press.x, clientY - press.y);
    const selected = String(getSelection());
    if (distance > 0 && selected && selected !== press.selected) return true;
    return distance > DRAG_PIXELS && !control;
  }

  /** @type {(event: Event) => void} */
  function activated(event) {
    const path = event.composedPath().filter((target) => target instanceof Element);
    const control = path.find((element) => element.matches(CONTROLS));
    if (!control && (api.clicks || tag?.dataset.clicks) === "links") return;
    if (event instanceof MouseEvent && (event.button > 1 || isDrag(event, control))) return;
    // A link may be around its item, and a click from the keyboard then has no item in its path.
    const wrapped = control?.querySelectorAll(TRACKED);
    const onlyWrapped = wrapped?.length === 1 ? wrapped[0] : null;
    const item = path.find((element) => element.matches(TRACKED)) ?? onlyWrapped;
    report(item?.getAttribute("data-receipt"), "click");
  }

  /** Counts Enter or Space on a link or button that is one only by its role, since those fire no click.
   * @type {(event: KeyboardEvent) => void} */
  function keyPressed(event) {
    const [target] = event.composedPath();
    if (!(target instanceof Element) || !target.matches(ROLES)) return;
    const isButton = target.matches("[role=button]");
    if (event.key === "Enter" || (event.key === " " && isButton)) activated(event);
  }

  /** @type {(event: PointerEvent) => void} */
  function pointerPressed({ clientX, clientY, pointerType }) {
    const isMouse = pointerType === "mouse";
    press = isMouse ? { x: clientX, y: clientY, selected: String(getSelection()) } : null;
  }

  // ---- Start

  addEventListener("pointerdown", pointerPressed, true);
  addEventListener("click", activated, true);
  addEventListener("auxclick", activated, true);
  addEventListener("keydown", keyPressed, true);
  addEventListener("resize", lookSoon);
  addEventListener("pagehide", interrupt);
  addEventListener("pageshow", (event) => event.persisted && interrupt());
  document.addEventListener("visibilitychange", interrupt);
  document.addEventListener("prerenderingchange", interrupt);
  // The parser attaches declared shadow roots without a call or a mutation.
  document.addEventListener("DOMContentLoaded", () => watchRoot(document));
  watchRoot(document);

  const queues = [api, api.q, api.queue, api.report?.q, api.report?.queue].filter(Array.isArray);
  api.report = report;
  api.view = view;
  for (const queue of queues) {
    queue.splice(0).forEach(reportEarly);
    // The page may still hold the queue, so later pushes are reported at once.
    queue.push = (...calls) => {
      calls.forEach(reportEarly);
      return 0;
    };
  }
})();
