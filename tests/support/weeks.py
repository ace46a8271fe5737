"""A generated week in which supply sometimes dries up, replayed under two daily floors."""

from typing import NamedTuple

import numpy as np

from loadtests.changing_traffic import news_weeks
from loadtests.workloads import POSITIONS
from pacerank.arrays import Floats
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan

SPARE = 1.2
PROMISED = ("sport", "travel")  # the fickle category, and a steady one


class Weeks(NamedTuple):
    """`kept` is for each daily promise that hindsight could keep with a fifth to spare.

    `ratio` is of the optimum on the days on which that holds for both promises.
    """

    sessions: int
    seconds: float
    kept: dict[str, list[float]]
    ratio: float


def weeks(seed: int, days: int = 14, busiest: int = 5_000, policy: str = "paced") -> Weeks:
    """Each floor is what its category gets unaided on the median day, so most days need a price."""
    table = news_weeks(days, np.random.default_rng(seed), busiest)

    def timeline_of(bounds: list[float]) -> Timeline:
        floors = [
            {"name": name, "signal": "click", "where": {"category": name}, "at_least": bound}
            for name, bound in zip(PROMISED, bounds)
        ]
        return Timeline(
            table,
            Plan.from_dict({"objective": "dwell", "positions": POSITIONS, "commitments": floors}),
        )

    probe = timeline_of([1.0, 1.0])

    def daily(prices: list[float]) -> Floats:
        gains = np.array(probe.meters.weights(prices))
        return np.array(
            [
                probe.pages.serve(gains, s.first, s.last)[probe.meters.amount]
                for s in probe.stretches
            ]
        )

    bounds = np.median(daily([0.0, 0.0]), axis=0)
    most = np.column_stack([daily([1e9, 0.0])[:, 0], daily([0.0, 1e9])[:, 1]])
    timeline = timeline_of(bounds.tolist())
    run = run_policy(timeline, policy)
    best = hindsight(timeline)
    promises = score(timeline, policy, run, best).commitments
    kept = np.array([each.kept for each in promises]).reshape(2, days).T
    roomy = (most >= SPARE * bounds) & np.array([each.attainable for each in promises]).reshape(
        2, days
    ).T
    earned = sum(step.totals[OBJECTIVE] for step in run.steps if roomy[step.stretch].all())
    return Weeks(
        len(timeline),
        run.seconds,
        {name: kept[roomy[:, n], n].tolist() for n, name in enumerate(PROMISED)},
        float(earned / best.totals[roomy.all(axis=1), OBJECTIVE].sum()),
    )
