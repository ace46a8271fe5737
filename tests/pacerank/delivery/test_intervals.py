"""Simulated experiments in which a tenth of the readers make most of the clicks."""

import numpy as np
import pytest
from scipy import stats

from pacerank.delivery.experiment_verdict import judge
from pacerank.delivery.experiment_warnings import is_share_off
from pacerank.delivery.intervals import Difference, compare, student_t
from pacerank.plan.readers import BUCKETS

RUNS = 1000
# By kind of reader: their share, their sessions, and their clicks in a session.
SHARES = np.array([0.9, 0.1])
SESSIONS = np.array([2, 20])
RATES = np.array([0.1, 0.4])
MEAN = (SHARES * SESSIONS) @ RATES / (SHARES @ SESSIONS)


def arms(rng, readers, gain=0.0):
    """The clicks and sessions of one arm in each run, by phase and bucket."""
    by_kind = rng.poisson(readers * SHARES / BUCKETS, (RUNS, 1, BUCKETS, 2)) * SESSIONS
    return rng.poisson(by_kind @ RATES * (1 + gain)), by_kind.sum(axis=-1)


def differences(arm, main):
    return np.array([compare(*sums) for sums in zip(*arm, *main)])


def covered(found, truth=0.0):
    return np.mean((found[:, 1] <= truth) & (truth <= found[:, 2]))


@pytest.mark.parametrize("share", [0.5, 0.01])
def test_between_equal_arms_95_in_100_intervals_cover_zero(share):
    rng = np.random.default_rng(1)
    arm = arms(rng, 100_000 * share)
    main = arms(rng, 100_000 * (1 - share))
    assert 0.93 <= covered(differences(arm, main)) <= 0.97


def test_a_gain_of_5_percent_is_found_at_the_size_that_theory_says():
    """The variance of a reader's clicks less MEAN times their sessions gives the size for 80% power."""
    variance = sum(
        SHARES @ (SESSIONS * RATES * level + (SESSIONS * (RATES - MEAN) * level) ** 2)
        for level in (1.0, 1.05)
    )
    standard_errors = stats.t.ppf(0.975, BUCKETS - 1) + stats.t.ppf(0.8, BUCKETS - 1)
    readers = variance * (standard_errors / (0.05 * MEAN * (SHARES @ SESSIONS))) ** 2
    rng = np.random.default_rng(2)
    found = differences(arms(rng, readers, gain=0.05), arms(rng, readers))
    assert 0.76 <= np.mean(found[:, 1] > 0) <= 0.84
    assert 0.93 <= covered(found, 0.05 * MEAN) <= 0.97


def test_an_arm_that_grew_on_a_good_day_is_no_better_for_it():
    rng = np.random.default_rng(3)
    arm = np.concatenate([arms(rng, 2_000), arms(rng, 10_000, gain=1.0)], axis=2)
    main = np.concatenate([arms(rng, 18_000), arms(rng, 10_000, gain=1.0)], axis=2)
    assert 0.93 <= covered(differences(arm, main)) <= 0.97


def test_an_arm_with_no_events_is_worse_only_if_many_were_due():
    main = np.random.default_rng(4).poisson(1000, (1, BUCKETS)), np.full((1, BUCKETS), 100_000)
    none = np.zeros((1, BUCKETS))
    assert compare(none, none + 2, *main).high > 0
    assert compare(none, none + 200, *main).high < 0


def test_students_t_agrees_with_scipy():
    for freedom in range(4, BUCKETS):
        assert student_t(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), abs=0.011)


@pytest.mark.parametrize("share", [0.5, 0.01])
@pytest.mark.parametrize("readers", [100, 200_000])
def test_heavy_readers_do_not_make_an_arms_share_of_pages_seem_wrong(share, readers):
    rng = np.random.default_rng(5)
    sides = [arms(rng, readers * each)[1] for each in (share, 1 - share)]
    assert sum(is_share_off(pages, 0, share) for pages in np.concatenate(sides, axis=1)) <= 2


def test_an_arm_that_loses_a_tenth_of_its_readers_is_noticed():
    rng = np.random.default_rng(6)
    sides = [arms(rng, readers)[1] for readers in (90_000, 100_000)]
    assert all(is_share_off(pages, 0, 0.5) for pages in np.concatenate(sides, axis=1))


@pytest.mark.parametrize(
    ("difference", "is_wanted", "verdict", "days"),
    [
        ((0.05, 0.01, 0.09), True, "better", None),
        ((0.05, 0.01, 0.09), False, "worse", None),
        ((-0.05, -0.09, -0.01), True, "worse", None),
        ((0.001, -0.004, 0.006), True, "no_difference", None),
        ((0.05, -0.05, 0.15), True, "too_early", 15),  # 2 · ((2.8 / 1.96 · 2)² - 1)
        ((0.05, None, None), True, "too_early", None),
    ],
)
def test_the_verdict_and_the_days_still_needed_follow_from_the_interval(
    difference, is_wanted, verdict, days
):
    assert judge("click", Difference(*difference), 1.0, is_wanted, 2.0)[:2] == (verdict, days)
