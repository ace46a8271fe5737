import pytest

from tests.model.machine import run


@pytest.mark.parametrize(("seed", "sites"), [(0, 3), pytest.param(1, 20, marks=pytest.mark.long)])
def test_the_status_and_the_history_equal_the_list(own_redis, seed, sites):
    steps = run(own_redis, sites, seed)
    assert steps["steps"] >= 20 * sites and steps["edits"] >= 5 * sites
