"""What the manual says of one commitment: what it matches, when it counts, and what it is known by.

A commitment, `c`, and a plan are dictionaries as they are sent. Times are epoch seconds.
"""

import json
import math
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

QUARTER = 900  # of an hour
DAY = 86_400
HOURS_IN = {"hour": 1, "6h": 6, "day": 24, "week": 168}
HOURS = {"mon-fri 09:00-17:00": lambda time: time.weekday() < 5 and 9 <= time.hour < 17}
SLOT_SIGNALS = ("impression", "click")  # those in the table of slots
_A_MONDAY = datetime(2001, 1, 1)


class Term(NamedTuple):
    """A period, a flight, or a part of one."""

    start: float
    end: float

    def holds(self, time):
        return self.start <= time < self.end


def matches(wanted, values):
    return all(_is_among(values.get(key), options) for key, options in wanted.items())


def _is_among(value, options):
    if isinstance(options, dict):
        return value != options["not"]
    return value in options if isinstance(options, list) else value == options


def flight_of(c):
    return Term(c.get("start", 0), c.get("end", math.inf))


def counts_at(c, plan, time):
    if not flight_of(c).holds(time):
        return False
    if "hours" not in c:
        return True
    return HOURS[c["hours"]](datetime.fromtimestamp(time, ZoneInfo(plan["timezone"])))


def counts_on(c, plan, time, context):
    return counts_at(c, plan, time) and matches(c.get("when", {}), context)


def is_flight(c):
    """Whether it is judged once, on its whole flight."""
    return "start" in c and "period" not in c


def is_observed(c):
    return c.get("count") == "observed"


def period_of(period, plan, time):
    zone = ZoneInfo(plan["timezone"])
    length = timedelta(hours=HOURS_IN[period or plan["period"]])
    local = datetime.fromtimestamp(time, zone).replace(tzinfo=None)
    start = _A_MONDAY + (local - _A_MONDAY) // length * length
    end = start + length
    return Term(start.replace(tzinfo=zone).timestamp(), end.replace(tzinfo=zone).timestamp())


def term_of(c, plan, time):
    """Outside its flight, a commitment with periods is in its first or its last."""
    flight = flight_of(c)
    if is_flight(c):
        return flight
    return period_of(c.get("period"), plan, min(max(time, flight.start), flight.end - 1))


def listed_values(c):
    """The values of `each` that its `where` names."""
    listed = c["where"].get(c.get("each"))
    if isinstance(listed, str):
        return [listed]
    return listed if isinstance(listed, list) else []


def name_of(c, value):
    return c["name"] if value is None else f"{c['name']}[{value}]"


def what_it_counts(c):
    return c["signal"], c.get("measure") == "share", c.get("count"), c.get("each")


def known_by(c):
    identity = c.get("id") or [c.get(key) for key in ("name", "where", "when", "start")]
    return json.dumps([identity, what_it_counts(c)], sort_keys=True)


def raised_floor(c, carried):
    if "at_least" not in c:
        return None
    return min(c["at_least"] + carried, c.get("at_most", math.inf))


def outcome(c, floor, delivered):
    if delivered is None:
        return "kept"
    is_kept = (floor or 0) - 1e-9 <= delivered <= c.get("at_most", math.inf) + 1e-9
    return "kept" if is_kept else "missed"


def experiment_name(plan):
    return plan["experiment"] and plan["experiment"]["name"]


def arms_of(plan):
    """By name, with `main`. A plan without an experiment has none."""
    if not plan["experiment"]:
        return {}
    arms = {arm["name"]: arm for arm in plan["experiment"]["arms"]}
    rest = 1 - sum(arm["share"] for arm in arms.values())
    return arms | {"main": {"name": "main", "share": rest}}


def way_of(arm):
    """How it ranks."""
    return arm | {"share": None}


def counts_largest(plan, signal):
    return (plan["signals"] or {}).get(signal, {}).get("repeats") == "largest"


def learned_signals(plan):
    return set(plan["learn"] or ())


def learned_names(plan, key):
    return {settings[key] for settings in (plan["learn"] or {}).values() if key in settings}


def counts_slots(plan):
    """The chances that slots are seen are learned from the table of slots."""
    observed = {c["signal"] for c in plan["commitments"] if is_observed(c)}
    return plan["receipts"] or bool(observed & {"impression", "exposure"})


def attributes_used(plan):
    names = set()
    for c in plan["commitments"]:
        names.update(c["where"], [c.get("each"), c.get("of")])
    names.update(learned_names(plan, "by"), learned_names(plan, "varying"))
    if plan["variety"]:
        names.add(plan["variety"]["attribute"])
    return names - {None}


def context_used(plan):
    return {key for c in plan["commitments"] for key in c.get("when", {})} | learned_names(
        plan, "when"
    )
