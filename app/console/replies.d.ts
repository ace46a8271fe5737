// What the admin routes answer, as far as the console reads it. Times are ISO text, in the plan's time zone.

type Span = { start: string; end: string };
type OpenSpan = { start?: string; end?: string };
type Outcome = "kept" | "missed";
type Decimal = string | number;

type Caller = { name: string; may_change: boolean };

type FilterValue = string | number | boolean;
type FilterValues = FilterValue | FilterValue[];
type Filter = Record<string, FilterValues | Record<string, FilterValues>>;

type Commitment = {
  name: string;
  id?: string;
  customer?: string;
  description?: string;
  signal: string;
  measure: "total" | "average" | "share";
  count?: "predicted" | "observed";
  of?: string;
  each?: string;
  where?: Filter;
  when?: Filter;
  at_least?: number;
  at_most?: number;
  period?: string;
  start?: string;
  end?: string;
  hours?: string[];
  rate?: Decimal;
  per?: Decimal;
  fee?: Decimal;
  rate_changes?: { start: string; rate: Decimal }[];
  daily_cap?: number;
  max_price?: number;
  pace?: string;
  safety?: string;
  hard?: boolean;
  gated?: boolean;
  carry_over?: boolean;
  paused?: boolean;
};

type KnownDay = Span & { factor: number };

type Plan = {
  commitments: Commitment[];
  timezone: string;
  period: string;
  currency?: string;
  receipts?: unknown;
  experiment?: unknown;
  traffic?: KnownDay[];
  positions?: number[];
  surfaces?: Record<string, { positions?: number[] }>;
};

type PlanChange = { name: string; change: "added" | "removed" | "changed"; delivery: string };
type PlanVersion = { version: number; published_at: string; plan: Plan; changes: PlanChange[]; keys: { key: string }[] };
type Effects = { edits: { commitment: string | null; text: string }[]; owed: { text: string }[] | null };
type PlanWarning = { text: string; commitments: string[] };
type Preview = Plan & Effects & { changes: PlanChange[]; warnings: string[]; warning_details?: PlanWarning[] };
type AuditEntry = Effects & { when: string; who: string; what: string; version: number; left_out: number };

type Cause = { code: string; text: string; next_step: string; names: string[] };
type Shortfall = Span & { name: string; cause: Cause };
type PricePreview = { effects: string[]; warnings: string[] };
type Hold = { by: string | null; until: string | null };

type Standing = {
  name: string;
  id: string | null;
  family: string | null;
  daily_cap: number | null;
  delivered_today: number | null;
  customer: string | null;
  description: string | null;
  signal: string;
  measure: string;
  at_least: number | null;
  at_most: number | null;
  window: Span;
  state: string;
  cause: Cause | null;
  outcome: Outcome | null;
  last_outcome: Outcome | null;
  note: string | null;
  delivered: number;
  projected: number;
  band: [number, number] | null;
  most: number | null;
  chance: number | null;
  price: number;
  cost: number;
  held: boolean;
  hold: Hold | null;
  paused: boolean;
  money: { cost: string; fee: string | null } | null;
};

type Family = { values: number; listed: number; missed: number; in_trouble: number };

type Slot = {
  surface: string | null;
  slot: number;
  weight: number;
  ranked: number;
  views: number;
  seen_share: number;
  clicks: number;
  weight_by_clicks: number | null;
  shuffled: boolean;
};

type Learned = {
  items: number;
  events: number;
  error_as_sent: number | null;
  error_corrected: number | null;
  improvement: number | null;
  trust: number;
  half_life: number | null;
  delay: number;
  silent: boolean;
  watch: boolean;
  rests_on: "pages" | "impressions";
  has_predictions: boolean | null;
  verdict: "helps_a_lot" | "helps_a_little" | "no_difference" | "worse" | "too_early" | "silent";
  summary: string;
  findings: string[];
  warnings: string[];
};

type Comparison = { held_out: number; low: number | null; high: number | null };

type Status = {
  time: string;
  cause: Cause | null;
  period: Span;
  sessions: number;
  objective: number;
  given_up: number;
  costs_since: string | null;
  cost_unit: string;
  held: boolean;
  priced_at: string | null;
  commitments: Standing[];
  each: Family[];
  slots: Slot[];
  warnings: string[];
  holdout: { objective: Comparison } | null;
  learning: Record<string, Learned>;
};

type Series = { times: number[]; delivered: number[]; prices: number[]; cost_units: string[] };

type HistoryRow = Span & {
  cost: number;
  cost_unit: string | null;
  other_costs: Record<string, number>;
  measure: string;
  at_least: number | null;
  at_most: number | null;
  delivered: number;
  outcome: Outcome | null;
  note: string | null;
};

type SampleValues = { signals: string[]; attributes: Record<string, string[]>; context: Record<string, string[]> };

type ForecastDay = Span & {
  sessions: number;
  commitments: { name: string; short: boolean }[];
  group: { booked: number; free: number };
};

type Forecast = { days: ForecastDay[]; shortfalls?: Shortfall[]; warnings: string[]; basis: string };

type Quote = {
  state: "reachable" | "unreachable" | "no_supply";
  note?: string;
  sessions: number;
  asked: number;
  anyway: number;
  most: number;
  chance: number;
  verdict: "likely" | "risky" | "unlikely" | "over";
  safe?: number;
  warnings?: string[];
  remarks?: string[];
  objective: number;
  marginal_cost: number;
  expected_cost: number;
  expected_cost_range: [number, number];
  cost_unit: string;
  fee?: string;
  money?: { expected_cost: string; margin: string | null };
  currency?: string;
};

type BillLine = Span & {
  name: string;
  id: string | null;
  customer: string | null;
  signal: string;
  delivered: number;
  billable: number;
  rate: string;
  per: Decimal;
  amount: string;
  ordered: number;
  fee: string | null;
  note: string | null;
  adjusts?: number | null;
};

type Bill = { customer: string | null; currency: string | null; total: string; lines: BillLine[] };
type Invoice = Bill & { number: number | null; customer: string; issued_at: string; to: string };

type Customers = { customers: { name: string; currencies: (string | null)[] }[]; currencies: (string | null)[] };

type LearnedItem = {
  id: string;
  signal: string;
  value: number;
  factor: number | null;
  uncertainty: number;
  events: number;
  exposure: number;
};

type ItemId = string | number;

type RankRequest = { surface?: string; first_slot?: number; context?: Record<string, unknown> } & (
  | { items: ({ id?: ItemId; attributes?: Record<string, unknown> } | null)[]; columns?: undefined }
  | { items?: undefined; columns: { id: ItemId[]; attributes?: Record<string, unknown[]> } }
);

type Explanation = {
  id: ItemId;
  slot: number | null;
  slot_without_prices: number | null;
  pinned: boolean;
  score: number;
  base: number;
  commitments: Record<string, number>;
  left_out: string | null;
  sunk_by: string | null;
  promoted_by: string[];
  pushed_off_by: string[];
  exploration?: number;
  learned?: Record<string, number>;
  learned_terms?: Record<string, Record<string, number>>;
};

type ExplainedPage = { explain: Explanation[]; holdout?: boolean };

type SignalResult = {
  mean: number | null;
  difference: number | null;
  low: number | null;
  high: number | null;
  verdict: string | null;
};

type ArmResult = {
  name: string;
  share: number;
  sessions: number;
  verdict: string | null;
  summary: string;
  signals: Record<string, SignalResult>;
  commitments: Record<string, { delivered: number; per_session: number | null }>;
};

type ExperimentResults = {
  name: string;
  start: string;
  end: string | null;
  warnings: string[];
  arms: ArmResult[];
  experiments: string[];
};

// The reply to a GET of each path under /admin.
type Replies = {
  audit: { audit: AuditEntry[] };
  caller: Caller;
  customers: Customers;
  experiment: ExperimentResults;
  forecast: Forecast;
  history: { history: HistoryRow[] };
  invoices: { invoices: Invoice[] };
  [path: `invoices/${string}`]: Invoice;
  "learning/items": { items: LearnedItem[] };
  "plan/history": { history: PlanVersion[] };
  "sample/values": SampleValues;
  statement: Bill;
  status: Status;
  trace: { commitments: Series[] };
};
