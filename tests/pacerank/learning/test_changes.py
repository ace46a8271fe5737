"""What is sent to workers, against a plain dictionary."""

import numpy as np
import pytest

from pacerank.learning.changes import RATION, SWEEP_SECONDS, Sender, changed
from tests.support.beliefs import NO_KEYS, as_dict, beliefs_of, random_keys, scaled

MANY = 60_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_small_sites_workers_always_get_exact_beliefs_as_items_come_and_go(rng):
    pool = random_keys(rng, 50)
    first = beliefs_of(rng, pool[:0], ["click", "dwell"])
    sender = Sender(first, 0.0)
    parts = []
    for second in range(40):
        keys = rng.choice(pool, rng.integers(50), replace=False)
        beliefs = beliefs_of(rng, keys, first.signals)
        for version in (beliefs, scaled(beliefs, 1.0001)):
            parts += sender.changes_toward(version, NO_KEYS, second).split(400)
            assert as_dict(changed(first, parts)) == as_dict(version) == as_dict(sender.held)
            assert changed(first, parts).trust == version.trust
            assert not sender.is_behind


def test_slow_drift_is_sent_in_small_parts_and_arrives_within_one_sweep(rng):
    first = beliefs_of(rng, random_keys(rng, MANY))
    sender = Sender(first, 0.0)
    drifted = scaled(first, 1.001)
    sent = []
    for now in np.arange(20, SWEEP_SECONDS + 1, 20):
        sent.append(sender.changes_toward(drifted, NO_KEYS, now))
        assert len(sent[-1].beliefs.keys) < MANY / 12
    assert not sender.is_behind
    assert as_dict(changed(first, sent)) == as_dict(drifted)


def test_a_shift_of_all_items_is_sent_at_once_and_if_it_recurs_items_with_events_go_first(rng):
    beliefs = beliefs_of(rng, random_keys(rng, 2 * MANY))
    sender = Sender(beliefs, 0.0)
    with_events = beliefs.keys[::10_000].copy()
    sizes = []
    for second in range(1, 8):
        by = np.full((2 * MANY, 1, 1), 1.5, np.float32)
        by[::10_000] = 1.0001
        by[1::10_000] = 50
        beliefs = scaled(beliefs, by)
        sent = sender.changes_toward(beliefs, with_events, second).beliefs
        sizes.append(len(sent.keys))
        assert np.isin(with_events, sent.keys).all()
        assert np.isin(beliefs.keys[1::10_000], sent.keys).all()
    assert sizes[0] == 2 * MANY
    assert sizes[-1] * beliefs.row_bytes < 4 * RATION


def test_new_rows_that_do_not_fit_one_message_are_sent_later(rng):
    first = beliefs_of(rng, NO_KEYS)
    sender = Sender(first, 0.0)
    parts = []
    for _ in range(4):
        beliefs = beliefs_of(rng, np.sort(random_keys(rng, 2 * MANY)))
        parts.append(sender.changes_toward(beliefs, NO_KEYS, 0.0))
    assert sender.is_behind
    assert (parts[-1].beliefs.keys > 2**63).mean() == pytest.approx(0.5, abs=0.02)
    while sender.is_behind:
        parts.append(sender.changes_toward(beliefs, NO_KEYS, 0.0))
    arrived = changed(first, parts)
    assert np.array_equal(arrived.keys, beliefs.keys)
    assert np.array_equal(arrived.factors, beliefs.factors)
