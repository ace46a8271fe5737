"""A plan with every kind of promise, and steady traffic for it."""

from dataclasses import replace

import numpy as np

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY, portal
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, FRESH, NEWS_PLAN

CAP = {"name": "cap", "signal": "click", "where": {"publisher": "C"}, "at_most": 150}
SHARE = {
    "name": "share",
    "signal": "exposure",
    "measure": "share",
    "where": {"publisher": "D"},
    "at_least": 0.1,
    "at_most": 0.18,
}
PLAN = NEWS_PLAN | {
    "expected_sessions": 2000,
    "commitments": [FLOOR | {"at_least": 100}, CAP, FRESH, SHARE],
}


def steady(sessions=2000, seed=0):
    return portal(sessions, np.random.default_rng(seed))


def days_of_traffic(counts, seed=0):
    """So many sessions on each day. The first is the Sunday before day 0, to give a history."""
    days = [day - 1 + np.arange(count) / count for day, count in enumerate(counts)]
    times = A_MONDAY + np.concatenate(days) * DAY
    return replace(steady(len(times), seed), times=times)


def date_of(day):
    return f"2026-01-{5 + day:02}"


def deal(name, publisher, amount, days, **keys):
    """A floor on impressions, from the first of `days` up to the second."""
    return {
        "name": name,
        "signal": "impression",
        "where": {"publisher": publisher},
        "at_least": amount,
        "start": date_of(days[0]),
        "end": date_of(days[1]),
    } | keys


def one_slot(*commitments, **keys):
    return {"objective": "dwell", "positions": [1], "commitments": commitments} | keys


def paced(table, plan):
    """The run, and by name what each commitment got in each stretch."""
    timeline = Timeline(table, Plan.from_dict(plan))
    run = run_policy(timeline, "paced")
    totals = np.zeros((len(timeline.stretches), len(timeline.meters)))
    for step in run.steps:
        totals[step.stretch] += step.totals
    names = [commitment.name for commitment in timeline.plan.commitments]
    return run, dict(zip(names, totals[:, timeline.meters.amount].T))
