import pytest

from tests.faults.scenario import run


@pytest.mark.long
def test_the_short_form(tmp_path):
    tally = run(0, tmp_path, [["kill_worker", "wipe_store"], ["fail_over"]])
    assert tally["answered"] > 300 and tally["kills"] == 1
