"""Replays and quotes under the arms of an experiment."""

from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.sessions import from_requests
from pacerank.offline.generated import A_MONDAY
from pacerank.offline.optimum import hindsight
from pacerank.offline.quoting import quote_on_file
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, experiment, replayed
from tests.support.pacing import PLAN, date_of, steady

SHADOW = experiment({"share": 1, "order": "sent"})
SLOTS = len(NEWS_PLAN["positions"])


def shown(table, plan, seed=0):
    run = run_policy(Timeline(table, Plan.from_dict(plan)), "none", seed=seed)
    return run.shown.reshape(-1, SLOTS)


def test_a_seed_repeats_the_shuffles():
    plan = NEWS_PLAN | experiment({"share": 1, "order": "random"})
    first, again, other = (shown(steady(50), plan, seed) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_a_reader_stays_in_one_arm():
    readers = np.array([f"reader-{n % 10}" for n in range(100)], dtype=object)
    plan = NEWS_PLAN | experiment({"share": 0.5, "order": "sent"})
    as_sent = (shown(replace(steady(100), readers=readers), plan) == np.arange(SLOTS)).all(axis=1)
    assert 0 < as_sent.sum() < 100
    assert (as_sent.reshape(10, 10) == as_sent[:10]).all()


@pytest.mark.long
def test_a_floor_is_kept_beside_an_arm_in_the_sent_order():
    plan = PLAN | {"commitments": [FLOOR | {"at_least": 100}]}
    plan |= experiment({"share": 0.45, "order": "sent"})
    assert replayed(steady(), plan, "none").worst < 0.9
    result = replayed(steady(), plan)
    assert 1 <= result.worst < 1.03
    assert result.ratio > 0.99


@pytest.mark.parametrize("policy", ["paced", "paper", "stationary:0.01"])
def test_a_shadow_run_sets_no_price(policy):
    timeline = Timeline(steady(200), Plan.from_dict(PLAN | SHADOW | {"expected_sessions": 200}))
    run = run_policy(timeline, policy)
    assert not any(step.prices.any() for step in run.steps)
    assert (run.shown.reshape(-1, SLOTS) == np.arange(SLOTS)).all()


@pytest.mark.long
def test_a_quote_allows_for_arms_and_in_a_shadow_run_is_for_going_live():
    def quoted(arms):
        return quote_on_file(steady(300), Plan.from_dict(NEWS_PLAN | arms))

    live = quoted({})
    shadow = quoted(SHADOW)
    half = quoted(experiment({"share": 0.5, "order": "sent"}))
    assert (shadow.state, shadow.most, shadow.cost) == ("reachable", live.most, live.cost)
    assert live.note is None and "when all pages are steered" in shadow.note
    assert half.most < 0.9 * live.most and "leave 50% of the pages" in half.note


@pytest.mark.long
def test_a_hard_cap_that_an_arm_alone_would_pass_is_no_cause_for_alarm():
    cap = {"name": "c", "signal": "click", "where": {"publisher": "C"}, "at_most": 3, "hard": True}
    plan = NEWS_PLAN | experiment({"share": 0.8, "order": "sent"})
    plan |= {"expected_sessions": 300, "commitments": [cap]}
    (promise,) = replayed(steady(300), plan).commitments
    assert promise.attainable and promise.outcome == "kept"
    quote = quote_on_file(steady(300), Plan.from_dict(plan))
    assert quote.state == "reachable" and quote.chance > 0.5


def test_hindsight_in_a_shadow_run_is_what_was_served_under_hard_caps():
    """The daily cap ends the first two days, and the flight's cap ends the third."""
    dwells = {"B": 9, "C": 5, "A": 1}
    items = [
        {"id": name, "signals": {"dwell": dwell}, "attributes": {"publisher": name}}
        for name, dwell in dwells.items()
    ]
    cap = {"name": "b", "signal": "impression", "where": {"publisher": "B"}, "hard": True}
    cap |= {"at_most": 25, "daily_cap": 10, "start": date_of(0), "end": date_of(3)}
    plan = {"objective": "dwell", "positions": [1.0], "commitments": [cap]} | SHADOW
    table = from_requests([{"items": items}] * 120, Plan.from_dict(plan))
    table = replace(table, times=A_MONDAY + (np.arange(120) + 0.5) * DAY / 30)
    timeline = Timeline(table, Plan.from_dict(plan))
    served = np.zeros(len(timeline.stretches))
    for step in run_policy(timeline, "none").steps:
        served[step.stretch] += step.totals[OBJECTIVE]
    assert served.tolist() == [190, 190, 170, 270]
    assert hindsight(timeline).totals[:, OBJECTIVE] == pytest.approx(served)


@pytest.mark.long
def test_a_quote_counts_nothing_past_the_hard_cap_of_another_deal():
    cap = FLOOR | {"name": "cap", "at_least": None, "at_most": 3, "hard": True}
    plan = NEWS_PLAN | experiment({"share": 0.8, "order": "sent"})
    plan |= {"expected_sessions": 300, "commitments": [cap, FLOOR | {"at_least": 5}]}
    quote = quote_on_file(steady(300), Plan.from_dict(plan))
    assert (quote.state, quote.most) == ("unreachable", pytest.approx(3, rel=1e-3))
