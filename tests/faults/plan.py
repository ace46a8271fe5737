"""The plan of the site that is broken, and the page that its client asks for.

The page has a slot for each item, so only a hard cap can leave one out. The item `shown` is on every page.
"""

PERIOD = 3.0  # seconds
PAGE = {
    "items": [
        {"id": name, "signals": {"dwell": dwell, "click": 0.25}, "attributes": {"by": name}}
        for name, dwell in (("shown", 5), ("impressions", 4), ("clicks", 3), ("rest", 1))
    ]
}
# How often the items under hard caps may be shown: `impressions` in each period, and `clicks` in all.
HARD_IN_A_PERIOD = 100
HARD_IN_ALL = 600
CUSTOMER = "Acme"
SMALL_ORDER = 150  # pages, which is fewer than any run sends
_LARGE_ORDER = 1_000_000


def plan_of(now):
    flight = {"start": now - 1, "end": now + 3600}
    arms = [
        {"name": "sent", "share": "30%", "order": "sent"},
        {"name": "shuffled", "share": "30%", "order": "random"},
    ]
    return {
        "objective": "dwell",
        "positions": [1] * 4,
        "period": f"{PERIOD}s",
        "receipts": True,
        "learn": {"dwell": {}},
        "signals": {"dwell": {"at_least": 0, "at_most": 100}},
        "experiment": {"name": "through-faults", "arms": arms},
        "currency": "EUR",
        "commitments": _floors(flight) + _hard_caps(flight) + _deals(flight),
    }


def _floors(flight):
    floor = {"signal": "impression", "where": {"by": "shown"}, "at_least": 1}
    return [
        floor | {"name": "shown"},
        floor | {"name": "flight"} | flight,
        floor | {"name": "seen", "count": "observed"} | flight,
        floor | {"name": "events", "signal": "click", "count": "observed"},
    ]


def _hard_caps(flight):
    impressions = {"name": "impressions", "signal": "impression", "at_most": HARD_IN_A_PERIOD}
    clicks = {"name": "clicks", "signal": "click", "at_most": HARD_IN_ALL * 0.25} | flight
    return [cap | {"where": {"by": cap["name"]}, "hard": True} for cap in (impressions, clicks)]


def _deals(flight):
    """Their prices leave parts of a cent, which one invoice must carry to the next."""
    deal = {"customer": CUSTOMER, "signal": "impression", "where": {"by": "shown"}, "per": 1000}
    large = deal | {"at_most": _LARGE_ORDER}
    return [
        large | {"name": "sold-pages", "rate": 4.5},
        large | {"name": "sold-views", "rate": 12.25, "count": "observed"} | flight,
        large | {"name": "sold-clicks", "rate": 333, "count": "observed", "signal": "click"},
        deal | {"name": "small-order", "rate": 7.77, "at_least": SMALL_ORDER} | flight,
    ]
