"""The short cuts that a large catalogue needs change nothing."""

import numpy as np
import pytest

from pacerank.core import lookup
from pacerank.learning import catalogue
from tests.support.learning import LearningSite, item


def test_ids_stay_with_their_keys_as_items_come_and_go():
    rng = np.random.default_rng(0)
    site = LearningSite(most=12)
    for _ in range(20):
        site.run([item(f"item-{number}", 0.2) for number in rng.choice(40, 8, replace=False)], 1, 3)
        known = site.learner.catalogue
        assert list(map(lookup.key_of, known.ids)) == known.keys.tolist()


def test_beliefs_are_the_same_in_blocks_of_any_size(monkeypatch):
    site = LearningSite(by=["section"])
    site.run([item(f"item-{n}", 0.03 * n, 0.1, section=n % 3) for n in range(10)], 5)
    at_once = site.learner.beliefs(site.plan.learn).factors
    values = [each.value for each in site.learner.items("click", None, 10)]
    monkeypatch.setattr(catalogue, "_BLOCK", 3)
    assert site.learner.beliefs(site.plan.learn).factors == pytest.approx(at_once, rel=1e-5)
    listed = site.learner.items("click", None, 10)
    assert [each.value for each in listed] == pytest.approx(values, rel=1e-5)
