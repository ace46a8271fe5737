from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.simulate import simulate
from pacerank.offline.timeline import Timeline
from pacerank.pacing.paced import Paced
from pacerank.pacing.policy import Memory
from pacerank.pacing.tuning import Tuning
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, FRESH, NEWS_PLAN, replayed
from tests.support.pacing import SHARE, steady


def course(commitment, table=None):
    """The share of the sessions that had come at each step, and what had been delivered."""
    plan = Plan.from_dict(NEWS_PLAN | {"expected_sessions": 2000, "commitments": [commitment]})
    timeline = Timeline(table or steady(), plan)
    steps = run_policy(timeline, "paced").steps
    amounts = [step.totals[timeline.meters.amount[0]] for step in steps]
    return np.array([step.last for step in steps]) / len(timeline), np.cumsum(amounts)


@pytest.mark.parametrize("bound", [{"at_least": 110}, {"at_most": 40}])
def test_an_even_pace_stays_near_its_line(bound):
    promise = {key: FLOOR[key] for key in ("name", "signal", "where")} | bound | {"pace": "even"}
    (amount,) = bound.values()
    done, delivered = course(promise)
    assert np.abs(delivered / amount - done).max() < 0.1


@pytest.mark.long
def test_asap_is_met_early_and_then_costs_nothing():
    (done, delivered), (_, slowly) = (
        course(FLOOR | {"at_least": 100} | pace) for pace in ({"pace": "asap"}, {})
    )
    assert done[np.argmax(delivered >= 100)] < 0.75 and delivered[-1] > slowly[-1] >= 100


@pytest.mark.long
def test_high_safety_runs_further_ahead():
    halves = [
        np.interp(0.5, *course(FLOOR | {"at_least": 100, "safety": safety}))
        for safety in ("normal", "high")
    ]
    assert 50 < halves[0] < halves[1]


@pytest.mark.long
def test_a_hard_cap_with_demand_to_spare_is_filled():
    cap = {"name": "c", "signal": "impression", "where": {"publisher": "C"}, "at_most": 3000}
    (promise,) = replayed(steady(), NEWS_PLAN | {"commitments": [cap | {"hard": True}]}).commitments
    assert 0.98 * 3000 <= promise.delivered <= 3000


@pytest.mark.long
def test_a_floor_out_of_reach_costs_little():
    plan = NEWS_PLAN | {"expected_sessions": 2000, "commitments": [FLOOR | {"at_least": 5000}]}
    assert replayed(steady(), plan).objective > 0.99 * replayed(steady(), plan, "none").objective


def test_what_a_day_missed_is_made_up_on_the_next():
    times = np.append(np.linspace(0, DAY - 1, 200), np.linspace(DAY, 2 * DAY - 1, 1800))
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 45, "carry_over": True}]}
    first, second = replayed(replace(steady(), times=A_MONDAY + times), plan).commitments
    assert first.kept < 0.5 and second.at_least == pytest.approx(90 - first.delivered)
    assert second.kept >= 1


class Lagging(Paced):
    """A policy that reprices at most every four sessions, as the job lags on a busy site."""

    def decide(self, *given):
        decision = super().decide(*given)
        return replace(decision, wait_seconds=DAY, wait_sessions=max(4, decision.wait_sessions))


@pytest.mark.long
def test_an_average_and_a_share_are_paced_with_a_margin_so_that_no_period_is_missed():
    table = replace(steady(1800), times=A_MONDAY + np.linspace(0, 6 * DAY - 1, 1800))
    timeline = Timeline(table, Plan.from_dict(NEWS_PLAN | {"commitments": [FRESH, SHARE]}))
    best = hindsight(timeline)
    missed = []
    for tuning in (Tuning(clearance=0), Tuning()):
        run = simulate(timeline, Lagging(timeline.meters, Memory(), tuning))
        missed.append(
            sum(each.kept < 1 for each in score(timeline, "paced", run, best).commitments)
        )
    assert missed[0] > missed[1] == 0
