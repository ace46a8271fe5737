import pytest

from pacerank import Plan
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import eventually


def test_the_sample_is_bounded_weighted_and_anonymous(site):
    service = site.worker(NEWS_PLAN, sample_size=100)
    for number in range(600):
        service.rank(PAIR | {"session_id": f"reader-{number}"})

    def sample():
        return site.store.sample.read(Plan.from_dict(NEWS_PLAN)).table

    eventually(lambda: sample().weights.sum() == pytest.approx(600))
    assert len(sample()) < 400 and set(sample().session_ids) == {None}
