from dataclasses import replace

import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.timeline import Timeline
from pacerank.pacing.sample import Sample
from pacerank.plan.periods import DAY
from tests.support.pacing import PLAN, steady


def test_the_sample_is_bounded_favours_the_recent_and_its_weights_add_up_to_the_traffic():
    pages = Timeline(steady(20_000), Plan.from_dict(PLAN)).pages
    sample = Sample(1000, DAY / 4, np.random.default_rng(0))
    for batch in np.split(np.arange(20_000), 50):
        sample.add(pages.take(batch), batch)
        sample.thin(pages.times[batch[-1]])
    assert len(sample) <= 1200 and (sample.ids >= 10_000).mean() > 0.65
    assert sample.pages.arrays.weights.sum() == pytest.approx(20_000, rel=0.12)


def test_the_sample_drops_an_absurd_session_and_follows_a_change_of_unit():
    table = steady(300)
    plan = Plan.from_dict(PLAN)
    huge = np.where(
        (np.arange(table.items) // 20 == 150) | (np.arange(table.items) // 20 >= 200), 1e6, 1
    )
    pages = Timeline(
        replace(table, numbers=table.numbers | {"dwell": table.numbers["dwell"] * huge}), plan
    ).pages
    sample = Sample(1000, DAY, np.random.default_rng(0))
    for batch in np.split(np.arange(300), 100):
        sample.add(pages.take(batch), batch)
        sample.drop_absurd(len(batch))
        if batch[-1] == 197:
            assert set(range(198)) - set(sample.ids) == {150}
    assert sample.ids.min() >= 200 and len(sample) > 50
