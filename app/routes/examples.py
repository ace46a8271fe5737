"""The examples that `/docs` shows. Tests send the requests and check the replies' shapes."""

from typing import Any

PROPOSAL = {"name": "publisher-b", "signal": "click", "where": {"publisher": "B"}, "at_least": 9000}
PLAN = {
    "objective": "dwell",
    "positions": [1.0, 0.62, 0.45],
    "commitments": [
        {"name": "publisher-a", "signal": "click", "where": {"publisher": "A"}, "at_least": 12000}
    ],
}
EDIT = {
    "commitment": "publisher-a",
    "keys": [{"key": "rate", "old": 0.1, "new": 0.12}],
    "text": '"publisher-a": rate goes from 0.1 to 0.12.',
}
OWED = {
    "customer": "Acme",
    "currency": "EUR",
    "before": "520.00",
    "after": "624.00",
    "can_bill_before": "680.00",
    "can_bill_after": "816.00",
    "text": 'What "Acme" owes for these deals goes from 520.00 to 624.00 EUR. What their running '
    "periods and flights can still bill goes from 680.00 to 816.00 EUR.",
}
SESSION = {
    "session_id": "s-81",
    "items": [
        {"id": "d1", "signals": {"dwell": 12.1, "click": 0.08}, "attributes": {"publisher": "A"}},
        {"id": "d2", "signals": {"dwell": 14.0, "click": 0.05}, "attributes": {"publisher": "B"}},
    ],
}
RANKED = {"ranking": ["d1", "d2"], "method": "sort", "prices_version": 17}
FEEDBACK = {
    "events": [{"id": "e-1", "signal": "click", "slot": 2, "attributes": {"publisher": "A"}}]
}
EVENTS = {"events": [{"receipt": "as-the-reply-of-rank-had-it", "signal": "impression"}]}
_DAY = {"start": "2026-03-02T00:00:00+00:00", "end": "2026-03-03T00:00:00+00:00"}
STATUS: dict[str, Any] = {
    "time": "2026-03-02T12:00:03+00:00",
    "period": _DAY,
    "sessions": 410_000,
    "projected_sessions": 980_000.0,
    "objective": 9_100_000.0,
    "given_up": 36_000.0,
    "prices_version": 17,
    "held": False,
    "warnings": [],
    "priced_at": "2026-03-02T12:00:00+00:00",
    "holdout": None,
    "each": [],
    "slots": [],
    "learning": {},
    "broken": {},
    "costs_since": None,
    "cause": None,
    "cost_unit": "dwell",
    "commitments": [
        {
            "name": "publisher-a",
            "delivered": 5_200.0,
            "projected": 12_150.0,
            "price": 42.5,
            "state": "on_track",
            "measure": "total",
            "at_least": 12_000.0,
            "at_most": None,
            "window": _DAY,
            "predicted": 5_200.0,
            "chance": 0.98,
            "max_price": 9_000.0,
            "most": None,
            "observed_ratio": None,
            "note": None,
            "description": None,
            "outcome": None,
            "last_outcome": "kept",
            "family": None,
            "id": "order-4471",
            "signal": "click",
            "paused": False,
            "band": [11400.0, 12900.0],
            "cost": 36_000.0,
            "held": False,
            "customer": "Acme",
            "money": None,
            "daily_cap": None,
            "delivered_today": None,
            "cause": None,
        }
    ],
}
QUOTE = {
    "name": "publisher-b",
    "state": "reachable",
    "sessions": 4_000,
    "asked": 9_000.0,
    "anyway": 7_400.0,
    "most": 16_800.0,
    "objective": 21_700_000.0,
    "cost": 28_000.0,
    "cost_share": 0.0013,
    "marginal_cost": 37.0,
    "expected_cost": 52_000.0,
    "expected_cost_range": [36_000.0, 75_000.0],
    "chance": 0.97,
    "cost_unit": "dwell",
    "curve": [{"bound": 7_400.0, "cost": 0.0, "marginal_cost": 0.0}],
}
HISTORY_ROW: dict[str, object] = {
    "name": "publisher-a",
    **_DAY,
    "at_least": 12_000.0,
    "at_most": None,
    "delivered": 12_041.5,
    "outcome": "kept",
    "sessions": 975_000,
    "cost": 71_000.0,
    "cost_unit": "dwell",
    "other_costs": {},
    "signal": "click",
    "measure": "total",
    "description": None,
    "removed_at": None,
    "id": "order-4471",
    "note": None,
    "customer": "Acme",
}
_LINE = {
    **{
        key: HISTORY_ROW[key]
        for key in ("id", "name", "customer", "start", "end", "signal", "note")
    },
    "ordered": 12_000.0,
    "delivered": 12_041.5,
    "billable": 12_000.0,
    "rate": "4.50",
    "per": 1000,
    "fee": None,
    "amount": "54.00",
    "currency": "EUR",
}
STATEMENT = {"customer": "Acme", "currency": "EUR", "total": "54.00", "lines": [_LINE]}
CUSTOMERS = {"customers": [{"name": "Acme", "currencies": ["EUR"]}], "currencies": ["EUR"]}
INVOICE_REQUEST = {"customer": "Acme"}
INVOICE = {
    "number": 17,
    "customer": "Acme",
    "issued_at": "2026-04-01T09:30:00+00:00",
    "to": "2026-04-01T00:00:00+00:00",
    "currency": "EUR",
    "total": "54.00",
    "lines": [_LINE | {"adjusts": None}],
}
