"""How often deals that are quoted at nine chances in ten are kept: `python -m loadtests.chances 1 2 3`.

Each seed is a generated site. Before each of four weeks, a flight is quoted for each category on the week
before. It is booked at the amount offered, and its days are replayed under the live policy.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loadtests.changing_traffic import CATEGORIES, news_stories, news_weeks
from loadtests.workloads import POSITIONS
from pacerank.delivery.progress import start_of
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.quoting import quote_on_sample
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.pacing.bookings import evidence_of
from pacerank.pacing.policy import Memory
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.periods import DAY, HOUR
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table

_WEEKS = 4
_WEEK = 7 * DAY
_SESSIONS_A_DAY = 300


def trials(seed: int) -> Iterator[bool]:
    rng = np.random.default_rng(seed)
    generate = news_stories if seed % 2 else news_weeks
    table = generate(7 * (_WEEKS + 1), rng, _SESSIONS_A_DAY)
    for week in range(1, _WEEKS + 1):
        now = A_MONDAY + week * _WEEK
        for category in CATEGORIES:
            days = int(rng.integers(1, 8))
            start = now + DAY * int(rng.integers(8 - days))
            deal = {"name": "a", "signal": "click", "where": {"category": category}, "at_least": 1}
            deal |= {"start": start, "end": start + days * DAY}
            fields = {"objective": "click", "positions": POSITIONS, "commitments": [deal]}
            plan = Plan.from_dict(fields)
            if safe := _offered(plan, _between(table, now - _WEEK, now), now):
                plan = replace(plan, commitments=(replace(plan.commitments[0], at_least=safe),))
                yield _delivered(plan, _between(table, start - 2 * DAY, start + days * DAY)) >= safe


def _offered(plan: Plan, past: Table, now: float) -> float | None:
    assert past.times is not None
    memory = Memory(time=now)
    forecaster = SessionForecaster(plan, memory.history)
    counts, edges = np.histogram(past.times, np.arange(now - _WEEK, now + 1, HOUR))
    for start, count in zip(edges.tolist(), counts.tolist()):
        forecaster.observe(start, start + HOUR, count)
    return quote_on_sample(plan, evidence_of(past, plan, memory, start_of(plan, now), now)).safe


def _delivered(plan: Plan, table: Table) -> float:
    timeline = Timeline(table, plan)
    steps = run_policy(timeline, "paced").steps
    return float(sum(step.totals[timeline.meters.amount[0]] for step in steps))


def _between(table: Table, start: float, end: float) -> Table:
    assert table.times is not None
    return table.take(np.flatnonzero((start <= table.times) & (table.times < end)))


if __name__ == "__main__":
    kept = [outcome for seed in sys.argv[1:] for outcome in trials(int(seed))]
    print(f"Of {len(kept)} deals that were quoted at nine chances in ten, {sum(kept)} were kept.")
