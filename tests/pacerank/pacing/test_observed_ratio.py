from dataclasses import replace

import msgspec
import numpy as np
import pytest

from loadtests.pacing import observed
from pacerank import Plan
from pacerank.delivery.progress import start_of
from pacerank.delivery.stretches import merge
from pacerank.offline.replay import run_policy
from pacerank.offline.simulate import simulate
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.pacing.observed_ratio import Calibration
from pacerank.pacing.paced import Paced
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.parsing import parse_time
from tests.support.cases import FLOOR, replayed
from tests.support.pacing import CAP, PLAN, steady


@pytest.mark.parametrize("delay", [0, 1800])
@pytest.mark.long
def test_an_observed_floor_is_kept_with_little_excess_whatever_the_events_delay(delay):
    counts = list(observed(range(10), delay, sessions=2000))
    assert sum(count >= 1 for count in counts) >= 9 and np.mean(counts) < 1.12


@pytest.mark.long
def test_an_observed_cap_and_share_are_kept_when_predictions_are_low():
    commitments = [
        CAP | {"at_most": 170, "count": "observed"},
        FLOOR | {"measure": "share", "at_least": 0.2, "count": "observed"},
    ]
    feedback = SimulatedFeedback(1.3, 600, np.random.default_rng(0))
    result = replayed(steady(), PLAN | {"commitments": commitments}, feedback=feedback)
    assert all(0.99 <= each.kept <= 1.25 for each in result.commitments)


def test_calibration_finds_the_ratio_and_the_delay():
    rng = np.random.default_rng(0)
    calibration = Calibration()
    waiting = 0.0
    sums = np.zeros(2)
    for step in range(400):
        served = 500 * (1.1 + np.sin(step / 10))
        due = (waiting + served / 2) * (1 - np.exp(-1 / 200 / 2**-5))
        waiting += served - due
        sums += served, rng.poisson(0.7 * due)
        calibration.observe(1 / 200, sums[0], sums[1], sums[1])
    estimate = calibration.estimate(0.05)
    assert estimate.ratio == pytest.approx(0.7, rel=0.02) and estimate.delay == 2**-5


class BrokenFeed(SimulatedFeedback):
    """Nothing arrives from 06:00 until 18:00. Then what was held back does."""

    def deliver(self, now, progress):
        if not 0.25 < (now - progress.span.start) / progress.span.seconds < 0.75:
            super().deliver(now, progress)


@pytest.mark.long
def test_a_silent_feed_is_noticed_and_costs_little_and_its_late_events_count_once():
    plan = PLAN | {"commitments": [FLOOR | {"at_least": 100, "count": "observed"}]}
    timeline = Timeline(steady(), Plan.from_dict(plan))
    warnings = []

    class Watched(Paced):
        def decide(self, *arguments):
            decision = super().decide(*arguments)
            warnings.append(any("No feedback" in each for each in decision.warnings))
            return decision

    broken = simulate(timeline, Watched(timeline.meters, Memory()), BrokenFeed())
    sound = run_policy(timeline, "paced")
    highest, usual = (
        max(s.prices[0] for s in run.steps if s.last > 500) for run in (broken, sound)
    )
    assert any(warnings) and not warnings[-1] and highest < 3 * usual
    assert 100 <= next(iter(broken.observed.values())) < 108


class EndedFeed(SimulatedFeedback):
    def deliver(self, now, progress):
        if progress.now < self.until:
            super().deliver(now, progress)


@pytest.mark.parametrize(("delay", "days"), [(0, 2), (1800, 1.5)])
@pytest.mark.parametrize("promise", [FLOOR | {"at_least": 200}, CAP | {"at_most": 200}])
@pytest.mark.long
def test_with_no_events_it_keeps_to_the_promise_by_predictions(promise, delay, days):
    table = steady(9000)
    start = parse_time("2026-01-05")
    table = replace(table, times=start + np.arange(9000) * 86400 / 3000)
    plan = PLAN | {"expected_sessions": 3000, "commitments": [promise | {"count": "observed"}]}
    timeline = Timeline(table, Plan.from_dict(plan))
    feed = EndedFeed(1.0, delay, np.random.default_rng(0))
    feed.until = start + days * 86400
    run = simulate(timeline, Paced(timeline.meters, Memory()), feed)
    served = sum(s.totals[timeline.meters.amount[0]] for s in run.steps if s.stretch == 2)
    assert served == pytest.approx(200, rel=0.15)


def test_a_bias_that_learning_starts_to_correct_is_not_corrected_again():
    fields = PLAN | {"commitments": [FLOOR | {"count": "observed"}]}
    memory = Memory()
    running = {"sessions": 0.0}
    ratios = []
    account = Plan.from_dict(fields).commitments[0].account
    for learned, predicted in (({"watch": True}, 200), ({}, 100)):
        plan = Plan.from_dict(fields | {"learn": {"click": learned}})
        for _ in range(20):
            sums = {"amount": predicted, "observed": 100, "observed_squares": 100}
            merge(running, {"sessions": 1, **{f"{account}:{k}": v for k, v in sums.items()}})
            progress = start_of(plan, 2e9 + 600 * running["sessions"], running)
            progress.first_session = 2e9
            learn(plan, memory, SessionForecaster(plan, memory.history), progress.now, progress)
        ratios.append(memory.calibrations[account].estimate(0.05).ratio)
    assert ratios == pytest.approx([0.5, 1], rel=0.02)


def test_a_calibration_holds_plain_numbers_after_a_silence():
    calibration = Calibration(entry=1.0)
    for predicted, events in ((30, 30), (32, 32), (62, 62), (102, 62), (103, 62), (104, 63)):
        calibration.observe(0.04, predicted, events, events)
    assert calibration.resumed > 0
    assert msgspec.json.encode(
        [calibration, calibration.estimate(1.0)]
    )  # msgspec refuses numpy's numbers


@pytest.mark.parametrize("delay", [1 / 64, 1 / 16])
def test_many_events_tell_their_delay_soon(delay):
    calibration = Calibration()
    for step in range(1, 5):
        periods = step / 100
        observed = 5e5 * (periods + delay * np.expm1(-periods / delay))
        calibration.observe(0.01, 1e6 * periods, observed, observed)
    assert calibration.estimate(1.0).delay == delay
