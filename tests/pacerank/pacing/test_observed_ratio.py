import numpy as np
import pytest

from loadtests.pacing import observed
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.pacing.observed_ratio import Calibration
from tests.support.cases import FLOOR, replayed
from tests.support.pacing import CAP, PLAN, steady


@pytest.mark.parametrize("delay", [0, 1800])
@pytest.mark.long
def test_it_steers_the_observed_count(delay):
    counts = list(observed(range(10), delay, sessions=2000))
    assert sum(count >= 1 for count in counts) >= 9 and np.mean(counts) < 1.12


def test_an_observed_cap_and_share_are_kept_when_predictions_are_low():
    commitments = [
        CAP | {"at_most": 170, "count": "observed"},
        FLOOR | {"measure": "share", "at_least": 0.2, "count": "observed"},
    ]
    feedback = SimulatedFeedback(1.3, 600, np.random.default_rng(0))
    result = replayed(steady(), PLAN | {"commitments": commitments}, feedback=feedback)
    assert all(0.99 <= each.kept <= 1.25 for each in result.commitments)


def test_calibration_finds_the_ratio_and_the_delay():
    rng, calibration, waiting, sums = np.random.default_rng(0), Calibration(), 0.0, np.zeros(2)
    for step in range(400):
        served = 500 * (1.1 + np.sin(step / 10))
        due = (waiting + served / 2) * (1 - np.exp(-1 / 200 / 2**-5))
        waiting += served - due
        sums += served, rng.poisson(0.7 * due)
        calibration.observe(1 / 200, sums[0], sums[1], sums[1])
    estimate = calibration.estimate(0.05)
    assert estimate.ratio == pytest.approx(0.7, rel=0.02) and estimate.delay == 2**-5
