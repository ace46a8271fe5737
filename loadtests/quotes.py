"""How often a quote's range holds what the next six days pay: `python -m loadtests.quotes 1 2 3`."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loadtests.changing_traffic import CATEGORIES, news_stories
from loadtests.workloads import POSITIONS
from pacerank.delivery.quote import Quote
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.rehearsal import rehearsed
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table

_DAYS = 6
_SESSIONS_A_DAY = 400
_ABOVE_UNAIDED = 1.1


def trials(seed: int) -> Iterator[bool]:
    """Each category of a generated news site is quoted a daily floor on six days."""
    table = news_stories(2 * _DAYS, np.random.default_rng(seed), _SESSIONS_A_DAY)
    assert table.times is not None
    is_past = table.times < A_MONDAY + _DAYS * DAY
    past, future = (table.take(np.flatnonzero(is_taken)) for is_taken in (is_past, ~is_past))
    for category in CATEGORIES:
        floor = {"name": "a", "signal": "click", "where": {"category": category}, "at_least": 0}
        plan = Plan.from_dict(
            {"objective": "click", "positions": POSITIONS, "commitments": [floor]}
        )
        timeline = Timeline(past, plan)
        unaided = sum(
            s.totals[timeline.meters.amount[0]] for s in run_policy(timeline, "none").steps
        )
        plan = replace(
            plan,
            commitments=(replace(plan.commitments[0], at_least=_ABOVE_UNAIDED * unaided / _DAYS),),
        )
        blank = Quote("a", "reachable", len(past), 0, 0, 0, 0, 0, 0, 0, [])
        low, high = rehearsed(blank, past, plan, len(past) / _DAYS, _DAYS).expected_cost_range or (
            0,
            0,
        )
        yield (
            low <= (_earned(future, plan, "none") - _earned(future, plan, "paced")) / _DAYS <= high
        )


def _earned(table: Table, plan: Plan, policy: str) -> float:
    return float(
        sum(step.totals[OBJECTIVE] for step in run_policy(Timeline(table, plan), policy).steps)
    )


if __name__ == "__main__":
    held = [was_held for seed in sys.argv[1:] for was_held in trials(int(seed))]
    print(f"The range held {sum(held)} of {len(held)} costs.")
