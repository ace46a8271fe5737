// What track.js adds to a page, and what it reads there that TypeScript does not know yet.

interface Window {
  pacerank: { report(receipt: string, signal: string, value?: number): void };
}

interface Document {
  prerendering?: boolean;
}
