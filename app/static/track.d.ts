// What track.js adds to a page, and what it reads there that TypeScript does not know yet.

/** A call of `report` that was made before the script had loaded. */
type EarlyReport = ArrayLike<unknown> | { receipt: string; signal: string; value?: number };

interface Queued {
  q?: EarlyReport[];
  queue?: EarlyReport[];
}

interface Pacerank extends Queued {
  report: ((receipt: string, signal: string, value?: number) => void) & Queued;
  /** Tells this load of the page from others. It is set once the script has loaded. */
  view?: string;
  /** Where events are posted, in place of the tag's `data-events`. */
  events?: string;
  /** "links" if only links and controls count as clicks, in place of the tag's `data-clicks`. */
  clicks?: string;
}

interface Window {
  pacerank: Pacerank;
}

interface Document {
  prerendering?: boolean;
}
