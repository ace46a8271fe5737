// The types that the console's modules share. Only the type checker reads this file.

// What every page is given. No page is drawn before all of it has been read.
type Site = { caller: Caller; plan: Plan; status: Status; draw(): void; refresh(): Promise<void> };

type Page = {
  draw(site: Site): Content;
  // `slowToo` says that what seldom changes is due to be read again too.
  read?(site: Site, slowToo: boolean): void | Promise<void>;
  isOffered?(site: Site): boolean;
};

// What may go into an element. False, null, undefined and empty text are left out.
type Content = Node | string | number | false | null | undefined | Content[];

type Handlers = {
  onclick?(event: MouseEvent): unknown;
  oninput?(event: Event & { target: HTMLInputElement }): unknown;
  onchange?(event: Event & { target: HTMLInputElement | HTMLSelectElement }): unknown;
  onsubmit?(event: Event): unknown;
};
type Properties = Handlers & Record<string, unknown>;
type Elements = HTMLElementTagNameMap & Omit<SVGElementTagNameMap, keyof HTMLElementTagNameMap>;

type Query = Record<string, string | number | boolean | null | undefined>;
type FormValues = Record<string, string>;
type Action = [label: string, run: (values: FormValues) => unknown, meanwhile?: string];

// A commitment as it was typed. The service reads its numbers and checks it.
type Draft = { name: string } & Record<string, unknown>;

// What a deal's form starts from, as the plan of this `version` had it. `oldCap` is the separate
// commitment in which an earlier release booked the deal's daily cap.
type Basis = { deal: Partial<Commitment>; oldCap?: Commitment; isBooked: boolean; version: number };
