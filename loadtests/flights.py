"""Generated weeks of overlapping flights with daily caps: how many are kept, and at what cost.

`python -m loadtests.flights 1 2 3` runs those seeds. The group `forward` times the plan of a large calendar.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from loadtests.row import Row, duration, timed
from loadtests.workloads import POSITIONS, topic_floors, traffic
from pacerank.delivery.progress import start_of
from pacerank.offline.generated import A_MONDAY, portal
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.timeline import Timeline
from pacerank.pacing.forward import plan_forward
from pacerank.pacing.outlook import outlook_of
from pacerank.pacing.policy import Memory
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Labels, Table
from pacerank.solver.compile import compile_pages

_FLIGHTS = 20
_DAYS = 8
_SESSIONS_A_DAY = 600
_SPARE = 1.1


class Week(NamedTuple):
    """Counts only flights that hindsight can keep with a tenth to spare. Costs are objective lost."""

    flights: int
    kept: int
    cost: float
    least_cost: float


def week(seed: int) -> Week:
    """Each campaign's appeal changes from day to day. The first day has no flight."""
    rng = np.random.default_rng(seed)
    table = _campaigns(rng)
    starts = rng.integers(1, _DAYS - 2, _FLIGHTS)
    ends = np.minimum(_DAYS, starts + rng.integers(3, 6, _FLIGHTS))
    daily = rng.uniform(30, 50, _FLIGHTS)
    room = rng.uniform(1.15, 1.5, _FLIGHTS)

    def timeline_of(spare: float) -> Timeline:
        commitments: list[dict[str, Any]] = []
        for n in range(_FLIGHTS):
            flight = {"signal": "impression", "where": {"campaign": f"c{n}"}}
            flight |= {"start": A_MONDAY + DAY * starts[n], "end": A_MONDAY + DAY * ends[n]}
            goal = round(daily[n] * (ends[n] - starts[n]))
            cap = round(daily[n] * room[n])
            commitments.append(flight | {"name": f"goal-{n}", "at_least": spare * goal})
            commitments.append(
                flight | {"name": f"cap-{n}", "at_most": cap, "hard": True, "period": "day"}
            )
        plan = {"objective": "dwell", "positions": POSITIONS[:3], "commitments": commitments}
        return Timeline(table, Plan.from_dict(plan))

    timeline = timeline_of(1.0)
    roomy = timeline_of(_SPARE)
    run = run_policy(timeline, "paced")
    best = hindsight(timeline)
    result = score(timeline, "paced", run, best)
    spared = score(roomy, "paced", run, hindsight(roomy))
    pairs = zip(result.commitments, spared.commitments)
    outcomes = [
        promise.outcome for promise, other in pairs if promise.at_least and other.attainable
    ]
    free = timeline.pages.totals(np.eye(1, len(timeline.meters), OBJECTIVE)[0])[:, OBJECTIVE].sum()
    least = free - best.totals[:, OBJECTIVE].sum()
    return Week(len(outcomes), outcomes.count("kept"), float(free - result.objective), float(least))


def _campaigns(rng: np.random.Generator) -> Table:
    table = portal(_DAYS * _SESSIONS_A_DAY, rng)
    rows = np.flatnonzero(rng.random(table.items) < 0.4)
    campaign = rng.integers(_FLIGHTS, size=len(rows))
    day = rows * _DAYS // table.items
    table.numbers["dwell"][rows] *= rng.lognormal(-0.5, 0.25, (_DAYS, _FLIGHTS))[day, campaign]
    labels = Labels(rows, campaign, [f"c{n}" for n in range(_FLIGHTS)])
    times = A_MONDAY + np.sort(rng.uniform(0, _DAYS * DAY, len(table)))
    return replace(table, attributes={"campaign": labels}, times=times)


def forward() -> Iterator[Row]:
    """Each flight is promised a fifth more than it gets unaided."""
    rng = np.random.default_rng(0)
    floors = topic_floors(1_000)
    table = traffic(4_000, 100, 1_000)
    fields = {"objective": "dwell", "positions": POSITIONS, "expected_sessions": len(table)}
    meters = Meters(Plan.from_dict(fields | {"commitments": floors}))
    unaided = compile_pages(table, meters).totals(np.eye(1, len(meters), OBJECTIVE)[0]).sum(axis=0)
    for floor, meter in zip(floors, meters.amount):
        start = int(rng.integers(0, 76))
        days = int(rng.integers(7, 15))
        floor |= {"start": A_MONDAY + DAY * start, "end": A_MONDAY + DAY * (start + days)}
        floor["at_least"] = 1.2 * days * unaided[meter]
    plan = Plan.from_dict(fields | {"commitments": floors})
    meters = Meters(plan)
    progress = start_of(plan, A_MONDAY)
    pages = compile_pages(table, meters)
    forecast = SessionForecaster(plan, Memory().history).forecast(A_MONDAY, progress)

    def work() -> None:
        plan_forward(meters, pages, outlook_of(plan, progress, forecast, A_MONDAY + 90 * DAY, {}))

    (seconds,) = timed(work, rounds=3)
    what = "The forward plan: 1,000 flights over 90 days, 100-item pages"
    yield Row(what, duration(seconds), "10 s", seconds / 10, 1, True)


if __name__ == "__main__":
    flights, kept, cost, least = np.sum([week(int(seed)) for seed in sys.argv[1:]], axis=0)
    print(
        f"Kept {kept:.0f} of {flights:.0f} flights, at {cost / least:.2f} times the cost of hindsight."
    )
