"""Batches that come early, late, or without saying where they are from."""

import numpy as np

from pacerank.learning.catalogue import Catalogue
from pacerank.learning.coverage import Coverage
from pacerank.learning.signal_learner import SignalLearner
from pacerank.learning.sums import (
    PREDICTED_WEIGHT,
    Newcomers,
    Rows,
    Sums,
    SurfaceSums,
    event_rows,
    impression_rows,
    shown_rows,
)
from pacerank.plan.learn import Learn

KEY = np.array([7], np.uint64)
NEWCOMERS = Newcomers(["story"], KEY, [], np.zeros((1, 0), np.uint64))
NOW = 1000.0


def one_item():
    catalogue = Catalogue()
    signal = SignalLearner()
    signal.rearrange(catalogue.admit([NEWCOMERS], NOW))
    return catalogue, signal


def showing(weight=1.0):
    return shown_rows(KEY, np.array([weight]), np.array([0.1]), np.ones(1))


def test_events_that_wait_for_their_impressions_count_once_toward_the_signals_unit():
    catalogue, signal = one_item()
    signal.note_shown(catalogue, NOW, showing(), NOW)
    events = event_rows(
        KEY.repeat(6), np.ones(6), np.full(6, 30.0), np.zeros(6), np.full(6, NOW - 500), NOW
    )
    signal.note_events(catalogue, NOW, events)
    for _ in range(3):
        signal.learn(catalogue, Learn(), NOW)
    assert len(signal.held.keys) == len(signal.amounts.recent) == 1


def test_a_late_batch_from_before_a_change_of_scale_leaves_later_predictions_alone():
    catalogue, signal = one_item()
    signal.scale.changed_at = NOW - 100
    signal.note_shown(catalogue, NOW, showing(5.0), NOW)
    signal.note_shown(catalogue, NOW - 101, showing(2.0), NOW)
    assert signal.arrivals.pending().columns[:, PREDICTED_WEIGHT].sum() == 5


def test_a_busy_surfaces_events_do_not_silence_a_quiet_one():
    def surface(pages):
        seen = impression_rows(KEY.repeat(pages), np.ones(pages), {}, np.full(pages, NOW), NOW)
        return SurfaceSums(Rows(KEY, np.array([[float(pages)]])), seen, 0.0)

    catalogue, _ = one_item()
    coverage = Coverage()
    coverage.rearrange(np.array([-1]))
    surfaces = {"front": surface(1000), "quiet": surface(5)}
    batch = Sums(NOW, 1005, KEY, np.ones(1, np.float32), NEWCOMERS, {}, {}, surfaces, unplaced=100)
    coverage.judge(catalogue, [batch], NOW)
    assert not any(feed.is_silent for feed in coverage.feeds.values())
