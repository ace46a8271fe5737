"""Random plans, edits and traffic. Amounts are sums of powers of two, so that their totals are exact."""

from tests.model.rules import HOURS, HOURS_IN, QUARTER

NAMES = "abcde"
PUBLISHERS = ["A", "B", "C"]
COUNTRIES = ["NO", "SE"]
CUSTOMERS = ["Acme", "Zenith"]
RATES = [0.0125, 0.29, 2.5, 7]
COMMITMENT_KEYS = {
    "id": [None, "1", "2", "3", "4", "5"],
    "signal": ["impression", "impression", "click", "exposure", "distinct"],
    "where": [
        {"publisher": "A"},
        {"publisher": "B"},
        {"publisher": ["A", "B"]},
        {"publisher": {"not": "C"}},
        {"rating": 1.0},
    ],
    "when": [None, None, {"country": "NO"}],
    "measure": [None, None, None, None, "average", "share"],
    "at_least": [None, 1, 4],
    "at_most": [None, 0, 4, 6, 12],
    "hard": [None, True, True],
    "daily_cap": [None, None, None, 2, 5],
    "count": [None, None, "observed"],
    "each": [None, None, None, "publisher"],
    "period": [None, None, None, *HOURS_IN],
    "hours": [None, None, *HOURS],
    "carry_over": [None, True],
    "paused": [None, None, None, True],
    "gated": [None] * 5 + [True],
    "max_price": [None, None, 3],
    "pace": [None, None, "even", "asap"],
    "safety": [None, "high"],
    "description": [None, "=1+1"],
    "customer": [None, *CUSTOMERS, *CUSTOMERS],
    "per": [None, 4],
}
_SENT = {"name": "old", "share": 0.25, "order": "sent"}
_RANDOM = {"name": "shuffled", "share": 0.25, "order": "random"}
_UNPRICED = {"name": "plain", "share": 0.25, "prices": False}
_UNLEARNED = {"name": "plain", "share": 0.25, "learning": False}
_FOR_CLICKS = {"name": "clicks", "share": 0.25, "objective": {"click": 1}}
# Going from one to another resizes, renames, removes and redefines arms.
ARMS = [
    [_SENT | {"share": 1}],
    [_SENT | {"share": 0.5}, _RANDOM],
    [_SENT, _RANDOM | {"share": 0.5}, _UNPRICED],
    [_RANDOM, _SENT | {"name": "ours"}, _UNLEARNED],
    [_UNLEARNED | {"share": 0.5}, _FOR_CLICKS],
    [_UNPRICED, _FOR_CLICKS, _SENT],
]
EXPERIMENTS = ["first", "second"]
PLAN_KEYS = {
    "period": ["day", "day", "6h", "hour", "week"],
    "timezone": ["UTC", "Asia/Kolkata", "America/Phoenix"],
    "positions": [[1, 0.5, 0.25], [1, 1]],
    "seen": [None, [1, 0.5, 0.125], [0.5, 0.75, 0]],
    "holdout": [0, 0.25],
    "experiment": [None, *({"name": EXPERIMENTS[0], "arms": arms} for arms in ARMS[1:3])],
    "variety": [
        None,
        {"attribute": "publisher", "at_most": 1, "hard": False},
        {"attribute": "publisher", "at_most": 1, "hard": True},
    ],
    "traffic": [None, None, [{"start": "2036-03-07 12:00", "end": "2036-03-09", "factor": 0}]],
    "currency": [None, "EUR", "JPY", "KWD"],
    "objective_value": [None, 0.02],
    "max_cost": [None, 0.05],
    "expected_sessions": [None, 20],
    "bad_items": ["refuse", "skip"],
    "receipts": [True, True, False],
    "signals": [None, {"dwell": {"repeats": "largest"}}],
    "learn": [
        None,
        {"dwell": {"by": "publisher"}},
        {"dwell": {"watch": True}},
        {"dwell": {"explore": 0}, "click": {}},
        {"dwell": {"by": "publisher", "when": "country"}, "click": {"varying": "rating"}},
    ],
}
SIGNALS = ["impression", "click", "exposure", "dwell"]
VIEWS = [None, "", "a", "A", "b", "c", "d", "é"]
# It has something for every commitment.
USUAL_REQUEST = {
    "items": [
        {
            "id": n,
            "signals": {"dwell": 3 - n, "click": 0.5},
            "attributes": {"publisher": by, "rating": 1},
        }
        for n, by in enumerate(PUBLISHERS)
    ],
    "context": {"country": "NO"},
    "reader": 0,
}
# Only deals that steps book match its last item. They get no cap or gate, so its page is never empty.
_FREE_ITEM = {"id": 3, "signals": {"dwell": 8, "click": 2}, "attributes": {"publisher": "C"}}
SURE_REQUEST = USUAL_REQUEST | {"items": [*USUAL_REQUEST["items"], _FREE_ITEM]}


def draw_each(chance, keys):
    return {key: chance.choice(options) for key, options in keys.items()}


def draw_one(chance, keys):
    return chance.choice([{key: option} for key, options in keys.items() for option in options])


def draw_flight(chance, now):
    if chance.random() < 0.5:
        return {"start": None, "end": None}
    quarters_from_now = chance.choice([-190, -96, -30, -4, -1, 0, 3])
    quarters_long = chance.choice([2, 28, 100, 300])
    start = (now // QUARTER + quarters_from_now) * QUARTER
    return {"start": start, "end": start + quarters_long * QUARTER}


def draw_price(chance, now):
    quarters_from_now = sorted(chance.sample([-30, -2, 0, 1, 5, 60], 2))
    starts = [(now // QUARTER + quarters) * QUARTER for quarters in quarters_from_now]
    changes = [{"start": start, "rate": chance.choice(RATES)} for start in starts]
    rate = {"rate": chance.choice(RATES)}
    fee = {"fee": chance.choice([10, 99.99])}
    price = chance.choice([{}, rate, rate, rate | {"rate_changes": changes}, fee, fee])
    return {"rate": None, "rate_changes": None, "fee": None} | price


def draw_commitment(chance, name, now):
    c = draw_each(chance, COMMITMENT_KEYS) | {"name": name}
    return c | draw_flight(chance, now) | draw_price(chance, now)


def draw_plan(chance, now):
    names = NAMES[: chance.randint(2, 4)]
    commitments = [draw_commitment(chance, name, now) for name in names]
    return with_commitments(with_keys({}, draw_each(chance, PLAN_KEYS)), commitments)


def draw_experiment(chance):
    return {"name": chance.choice(EXPERIMENTS), "arms": chance.choice(ARMS)}


def draw_request(chance):
    items = [_draw_item(chance, number) for number in range(chance.randint(1, 4))]
    if chance.random() < 0.25:
        chance.choice(items)["pin"] = chance.randint(1, 2)
    return {
        "items": items,
        "context": {"country": chance.choice(COUNTRIES)},
        "reader": chance.randrange(8),
    } | chance.choice([{}, {}, {}, {"max_views": 1}, {"max_views": 2}, {"max_views": 4}])


def _draw_item(chance, number):
    return {
        "id": number,
        "signals": draw_each(chance, {"dwell": [1, 2, 3, 4] * 4 + [1e9], "click": [0.5, 2]}),
        "attributes": draw_each(chance, {"publisher": PUBLISHERS, "rating": [1, 1.0, 2.5]}),
    }


def draw_event(chance):
    """One that has no receipt."""
    return {
        "signal": chance.choice(SIGNALS),
        "value": chance.choice([1, 2]),
        "item": chance.randrange(4),
        "attributes": draw_each(chance, {"publisher": PUBLISHERS, "rating": [1, 2.5]}),
        "context": {"country": chance.choice(COUNTRIES)},
    }


def valid(commitment):
    """The commitment less the keys that cannot go with the others."""
    c = {key: value for key, value in commitment.items() if value is not None}
    c.pop("of", None)
    if c["signal"] == "distinct":
        c = {k: v for k, v in c.items() if k not in ("at_most", "count") and v != "share"}
        c["of"] = "publisher"
    if c.get("measure") == "share":
        c |= {key: min(c[key], 0.5) for key in ("at_least", "at_most") if key in c}
    if "at_most" not in c:
        c.setdefault("at_least", 0.5)
    elif c.get("at_least", 0) > c["at_most"]:
        del c["at_least"]
    is_total = "measure" not in c
    has_periods = "period" in c or "start" not in c
    may_leave_out = c["where"] != _FREE_ITEM["attributes"]
    allowed = {
        "hard": may_leave_out and is_total and "at_most" in c,
        "daily_cap": may_leave_out,
        "gated": may_leave_out,
        "pace": is_total,
        "rate": is_total,
        "rate_changes": is_total,
        "fee": is_total and "at_least" in c,  # any other fee is earned by time, and not by pages
        "per": "fee" not in c,
        "carry_over": is_total and "at_least" in c and has_periods,
    }
    return {key: value for key, value in c.items() if allowed.get(key, True)}


def with_keys(plan, keys):
    """`seen` is cut or stretched to the length of `positions`."""
    plan = plan | keys
    if seen := plan["seen"]:
        plan["seen"] = [*seen, seen[-1]][: len(plan["positions"])]
    return plan


def with_commitments(plan, commitments):
    """Of those with one name the last stands, and of those with one id the last has it."""
    named = {c["name"]: valid(c) for c in commitments}.values()
    owners = {c.get("id"): c["name"] for c in named}
    kept = [c if owners[c.get("id")] == c["name"] else valid(c | {"id": None}) for c in named]
    return plan | {"objective": {"dwell": 1, "click": 0.25}, "commitments": kept}
