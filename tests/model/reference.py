"""The manual's ledger, done naively: every page and event is kept in a list, and summed when asked.

It shares no code with pacerank. Times are epoch seconds, and a term is a pair of them.
"""

import json
import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

HOURS_IN = {"hour": 1, "6h": 6, "day": 24, "week": 168}
HOURS = {"mon-fri 09:00-17:00": lambda t: t.weekday() < 5 and 9 <= t.hour < 17}


@dataclass
class Happening:
    """A page or an event. `items` has the attributes and the yields of each item that was shown."""

    time: float
    context: dict
    items: list
    candidates: list | None  # None for an event
    plan: dict
    deals: dict  # each deal's commitment at that time
    billed: dict = field(default_factory=dict)  # by deal, the term whose row has it
    reported: set = field(default_factory=set)  # the places and signals whose receipts have counted


@dataclass
class Row:
    commitment: dict
    plan: dict
    owed: bool
    removed_at: float | None = None
    left_twice: bool = False  # the promise is that of the last stay which had anything to bill


def matches(wanted, values):
    def has(key, options):
        if isinstance(options, dict):
            return values.get(key) != options["not"]
        return values.get(key) in (options if isinstance(options, list) else [options])

    return all(has(*pair) for pair in wanted.items())


def counts_at(c, plan, time):
    local = datetime.fromtimestamp(time, ZoneInfo(plan["timezone"]))
    flying = c.get("start", 0) <= time < c.get("end", math.inf)
    return flying and HOURS.get(c.get("hours"), bool)(local)


def is_flight(c):
    return "start" in c and "period" not in c


def term_of(c, plan, time):
    if is_flight(c):
        return c["start"], c["end"]
    time = min(max(time, c.get("start", 0)), c.get("end", math.inf) - 1)
    zone, length = (
        ZoneInfo(plan["timezone"]),
        timedelta(hours=HOURS_IN[c.get("period", plan["period"])]),
    )
    since_a_monday = datetime.fromtimestamp(time, zone).replace(tzinfo=None) - datetime(2001, 1, 1)
    start = datetime(2001, 1, 1) + since_a_monday // length * length
    return tuple(edge.replace(tzinfo=zone).timestamp() for edge in (start, start + length))


def listed_values(c):
    listed = c["where"].get(c.get("each"))
    return listed if isinstance(listed, list) else [listed] * isinstance(listed, str)


def what_it_counts(c):
    return c["signal"], c.get("measure") == "share", c.get("count"), c.get("each")


def known_by(c):
    own = c.get("id") or [c.get(key) for key in ("name", "where", "when", "start")]
    return json.dumps([own, what_it_counts(c)], sort_keys=True)


class Reference:
    """A deal is a number that stays with a commitment for as long as that keeps its delivery."""

    def __init__(self, plan, now):
        self.now, self.plan, self.happenings = now, plan, []
        self.deals = dict(enumerate(plan["commitments"]))
        self.known = {known_by(c): deal for deal, c in self.deals.items()}
        self.running = {deal: [(-math.inf, not c.get("paused"))] for deal, c in self.deals.items()}
        self.rows = {}  # by deal and term
        self.edits = []  # their times
        self.began = now  # a period that had ended by then leaves no debt, whatever an edit says

    def page(self, request, ranking):
        by_id = {item["id"]: item for item in request["items"]}
        shown = [
            (
                by_id[id]["attributes"],
                {"impression": 1, "distinct": 1, "exposure": weight}
                | {s: v * weight for s, v in by_id[id]["signals"].items()},
            )
            for id, weight in zip(ranking, self.plan["positions"])
        ]
        candidates = [item["attributes"] for item in request["items"]]
        page = Happening(self.now, request["context"], shown, candidates, self.plan, self.deals)
        self.happenings.append(page)
        return page

    def event(self, event, page=None):
        """With a `page`, it is late, and dated as that is."""
        items, time = (
            [(event["attributes"], {event["signal"]: event["value"]})],
            page.time if page else self.now,
        )
        billed = dict(page.billed) if page else {}
        self.happenings.append(
            Happening(time, event["context"], items, None, self.plan, self.deals, billed)
        )

    def receipt(self, page, place, signal):
        """An event for a page's item counts once, and an impression is its slot's exposure too."""
        attributes, yields = page.items[place]
        for own in {signal, "exposure" if signal == "impression" else signal}:
            if (place, own) not in page.reported:
                page.reported.add((place, own))
                value = yields["exposure"] if own == "exposure" else 1
                event = {"signal": own, "value": value, "attributes": attributes}
                self.event(event | {"context": page.context}, page)

    def advance(self, until):
        for deal, c in self.deals.items():
            time = self.now
            while time < (term := term_of(c, self.plan, time))[1] <= until:
                self._close(deal, c, term, term)
                time = term[1]
        self.now = until

    def refuses(self, plan):
        old, new = self.deals, self._deals_of(plan)
        flights = [
            (term_of(old[d], None, 0), term_of(c, None, 0))
            for d, c in new.items()
            if d in old and is_flight(c) and is_flight(old[d])
        ]
        return any(
            a != b and max(a[0], b[0]) < min(a[1], b[1]) and max(a[1], b[1]) <= self.now
            for a, b in flights
        )

    def edit(self, plan):
        now, new = self.now, self._deals_of(plan)
        terms = {deal: term_of(c, plan, now) for deal, c in new.items()}
        before = {deal: term_of(c, self.plan, now) for deal, c in self.deals.items()}
        for deal, term in before.items():
            if term != terms.get(deal) and term[0] <= now < term[1]:
                self._close(
                    deal, self.deals[deal], term, (term[0], now), but=terms.get(deal, (0, 0))
                )
        for deal, c in new.items():
            if deal not in self.deals:
                self.running[deal] = []
            self.running[deal].append((now, not c.get("paused")))
            self.known[known_by(c)] = deal
        self.plan, self.deals, self.edits = plan, new, [*self.edits, now]
        for deal, term in terms.items():
            if term != before.get(deal) and term[1] <= now:
                self._close(deal, new[deal], term, term)

    def sums(self, deal, term, value=None, billed_to=None):
        """The amount, the base, the sessions and the values of `each` that a deal had in a term."""
        amount, whole, sessions, values = 0, 0, 0, set()
        for h in self.happenings:
            c = h.deals.get(deal)
            if not (
                c and term[0] <= h.time < term[1] and billed_to in (None, h.billed.get(deal, 0))
            ):
                continue
            if not (counts_at(c, h.plan, h.time) and matches(c.get("when", {}), h.context)):
                continue
            judged = (h.candidates is None) == (c.get("count") == "observed")
            items = [(a, y[c["signal"]]) for a, y in h.items if judged and c["signal"] in y]
            wanted = (a for a in h.candidates or [a for a, _ in items] if matches(c["where"], a))
            values |= {attributes.get(c.get("each")) for attributes in wanted}
            own = [(a["publisher"], y) for a, y in items if matches(c["where"], a)]
            own = [(by, y) for by, y in own if value in (None, by)]
            amount += len(set(own)) if "of" in c else sum(y for _, y in own)
            whole += sum(y for _, y in items)
            sessions += h.candidates is not None
        return amount, whole, sessions, values

    def delivered(self, deal, c, term, value=None, billed_to=None):
        """In the unit of the bounds, or None for an average or a share of nothing."""
        amount, whole, sessions, _ = self.sums(deal, term, value, billed_to)
        base = {"share": whole, "average": sessions}.get(c.get("measure"), 1)
        return amount / base if base else None

    def values(self, deal, c, term, billed_to=None):
        if "each" not in c:
            return [None]
        return sorted({*listed_values(c), *self.sums(deal, term, None, billed_to)[3]})

    def carried(self, deal, c, plan, term, value):
        unbounded = {key: c[key] for key in c if key == "period"}
        last = term_of(unbounded, plan, term[0] - 1)
        row = self.rows.get((deal, last))
        if not (c.get("carry_over") and row) or row.removed_at or is_flight(row.commitment):
            return 0
        if last[1] <= self.began or value not in self.values(deal, row.commitment, last, last):
            return 0
        debt = self.carried(deal, row.commitment, row.plan, last, value)
        if row.owed:
            floor = raised(row.commitment, debt) or 0
            debt = floor - self.sums(deal, last, value)[0]
        return min(max(0, debt), c["at_least"])

    def is_owed(self, deal, c, span):
        changes = self.running[deal]
        start, end = max(span[0], c.get("start", 0)), min(span[1], c.get("end", math.inf))
        for time in [
            *range(int(start), int(end), 900),
            *(t for t, _ in changes if start <= t < end),
        ]:
            running = [is_running for since, is_running in changes if since <= time][-1:]
            if running == [True] and counts_at(c, self.plan, time):
                return True
        return False

    def _close(self, deal, c, term, lived, but=None):
        for h in self.happenings:
            if term[0] <= h.time < term[1] and not (but and but[0] <= h.time < but[1]):
                h.billed.setdefault(deal, term)
        known, row = self.rows.get((deal, term)), Row(c, self.plan, self.is_owed(deal, c, lived))
        row.removed_at = lived[1] if but else None
        if not known or known.removed_at:
            row.owed |= bool(known and known.owed)
            row.left_twice = bool(known and but)
            self.rows[deal, term] = row

    def _deals_of(self, plan):
        old, keys = (
            {known_by(c): deal for deal, c in self.deals.items()},
            [*map(known_by, plan["commitments"])],
        )
        leaving = {c["name"]: (d, c) for d, c in self.deals.items() if known_by(c) not in keys}
        deals = {}
        for c in sorted(plan["commitments"], key=lambda c: (known_by(c) not in old, "id" not in c)):
            deal, namesake = leaving.get(c["name"], (None, None))
            takes_over = (
                namesake
                and what_it_counts(namesake) == what_it_counts(c)
                and ("id" in c) != ("id" in namesake)
            )
            if known_by(c) in self.known or not takes_over:
                deal = self.known.get(known_by(c))
            deals[
                max([-1, *self.running, *deals]) + 1 if deal is None or deal in deals else deal
            ] = c
        return deals


def raised(c, carried):
    """A commitment's floor with what it carries."""
    return min(c["at_least"] + carried, c.get("at_most", math.inf)) if "at_least" in c else None


def outcome(c, floor, delivered):
    kept = (
        delivered is None or (floor or 0) - 1e-9 <= delivered <= c.get("at_most", math.inf) + 1e-9
    )
    return "kept" if kept else "missed"
