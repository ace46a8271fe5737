"""Hold what the service and replay say to the reference."""

import math
from fractions import Fraction
from unittest.mock import ANY

from pytest import approx

from pacerank import Plan
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import rankings, run_policy, score
from pacerank.offline.timeline import Timeline
from pacerank.parsing import parse_time
from pacerank.sessions.request import Session, decode, encode
from pacerank.sessions.table import TableBuilder
from tests.model.reference import (
    Reference,
    counts_at,
    is_flight,
    listed_values,
    matches,
    outcome,
    raised,
    term_of,
)


def name_of(c, value):
    return c["name"] if value is None else f"{c['name']}[{value}]"


def check_page(reference, page):
    """No hard cap is passed by a page that was just shown, no gate, and no hard variety."""
    if (page.plan.get("variety") or {}).get("hard"):
        assert len({attributes["publisher"] for attributes, _ in page.items}) == len(page.items)
    for attributes, _ in page.items:
        gates = []
        for deal, c in reference.deals.items():
            if not matches(c["where"], attributes):
                continue
            counts = counts_at(c, page.plan, page.time) and matches(c.get("when", {}), page.context)
            gates += [counts and not c.get("paused")] * c.get("gated", False)
            if counts and c.get("hard") and "count" not in c:
                value, term = attributes.get(c.get("each")), term_of(c, page.plan, page.time)
                assert reference.delivered(deal, c, term, value) <= c["at_most"], c
        assert any(gates) or not gates


def check_resets(commitments, reply):
    """These lost delivery by an edit, so its reply must say so."""
    reset = {change["name"] for change in reply["changes"] if change["delivery"] == "reset"}
    for c in commitments:
        assert c["name"] in reset, (c, reply["changes"])
        if c.get("hard"):
            assert "hard cap" in reply["warnings"][0], reply["warnings"]


def check_status(reference, status):
    plan, now = reference.plan, reference.now
    period = term_of({}, plan, now)
    pages = [h for h in reference.happenings if h.candidates and period[0] <= h.time < period[1]]
    assert status["sessions"] == len(pages)
    expected = {}
    for deal, c in reference.deals.items():
        term = term_of(c, plan, now)
        for value in listed_values(c) or reference.values(deal, c, term):
            carried = reference.carried(deal, c, plan, term, value)
            floor = raised(c, carried * reference.is_owed(deal, c, term))
            expected[name_of(c, value)] = approx(
                (reference.delivered(deal, c, term, value) or 0, floor)
            )
    listed = {s["name"]: (s["delivered"], s["at_least"]) for s in status["commitments"]}
    for name, wanted in expected.items():
        assert listed.get(name) == wanted, (name, listed.get(name), wanted)
    assert not any(listed[name][0] for name in listed.keys() - expected.keys())


def expected_rows(reference):
    """By name, start and end: each row's delivery, sessions, floor and outcome, and its commitment."""
    for (deal, term), row in reference.rows.items():
        c, back = row.commitment, reference.deals.get(deal)
        if (
            back
            and term == term_of(back, reference.plan, reference.now)
            and reference.now < term[1]
        ):
            continue
        end = min(term[1], row.removed_at or math.inf) if is_flight(c) else term[1]
        billed = [h.time for h in reference.happenings if h.billed.get(deal) == term]
        judged = (term[0], max(billed, default=0) + 1e-3) if row.removed_at else term
        sessions = reference.sums(deal, term, None, term)[2]
        for value in reference.values(deal, c, term, term):
            floor = raised(c, reference.carried(deal, c, row.plan, term, value) * row.owed)
            whole = reference.delivered(deal, c, judged, value)
            delivered = reference.delivered(deal, c, term, value, term) or 0
            result = outcome(c, floor, whole) if row.owed else None
            name = name_of(c, value)
            if row.left_twice:
                name = end = floor = result = ANY
            yield (
                (name, term[0], end, bool(row.removed_at)),
                (delivered, sessions, floor, result),
                c,
            )


def check_history(reference, history):
    """A row with no sessions and no delivery may be left out, if it is not of a whole period."""
    fields = ("delivered", "sessions", "at_least", "outcome")
    rows = [
        (
            (
                r["name"],
                parse_time(r["start"]),
                round(parse_time(r["end"]), 1),
                bool(r["removed_at"]),
            ),
            tuple(map(r.get, fields)),
        )
        for r in history["history"]
    ]
    for key, row, _ in expected_rows(reference):
        if (found := (key, (approx(row[0]), *row[1:]))) in rows:
            rows.remove(found)
        else:
            edited = key[3] or any(key[1] < time for time in reference.edits)
            assert edited and not any(row[:2]), (key, row, [r for r in rows if r[0] == key])
    assert [row for row in rows if row[1][0] or (row[1][1] and "[" not in row[0][0])] == []


def check_statement(reference, statement):
    """Amounts are in cents, by fractions. A deal that left a term twice has no sure rate there."""
    if any(row.left_twice for row in reference.rows.values()):
        return
    expected = []
    for _, (delivered, _, floor, _), c in expected_rows(reference):
        if "rate" in c:
            billable = Fraction(min(delivered, c.get("at_most", floor)))
            fee = billable * Fraction(str(c["rate"])) / c.get("per", 1)
            expected.append((c.get("customer", ""), math.floor(100 * fee + Fraction(1, 2))))
    billed = [
        (line["customer"] or "", 100 * Fraction(line["amount"])) for line in statement["lines"]
    ]
    assert sorted(own for own in billed if own[1]) == sorted(own for own in expected if own[1])
    assert 100 * Fraction(statement["total"]) == sum(cents for _, cents in expected)


def check_replay(plan, traffic, policy):
    """`traffic` has the time and the request of each page. Replay draws events of its own."""
    builder = TableBuilder()
    for time, request in traffic:
        builder.add(decode(encode(request), Session), time)
    table, reference = builder.build(), Reference(plan, traffic[0][0])
    timeline = Timeline(table, Plan.from_dict(plan))
    run = run_policy(timeline, policy)
    for (time, request), served in zip(traffic, rankings(timeline, table, run), strict=True):
        reference.advance(time)
        check_page(reference, reference.page(request, served["ranking"]))
    reference.advance(reference.now + 8 * 86400)
    observed = {c["name"] for c in plan["commitments"] if "count" in c}
    expected = {
        (name, end): row
        for (name, _, end, _), row, _ in expected_rows(reference)
        if name[0] not in observed
    }
    for promise in score(timeline, policy, run, hindsight(timeline)).commitments:
        (c,) = (c for c in plan["commitments"] if c["name"] == promise.name[0])
        if row := expected.pop(
            (promise.name, term_of(c, plan, parse_time(promise.start))[1]), None
        ):
            assert (promise.delivered, promise.outcome) == approx((row[0], row[3])), promise
            assert promise.outcome is None or promise.at_least == row[2], promise
    assert not any(row[0] for row in expected.values())
