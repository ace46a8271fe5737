import pytest

from tests.faults.scenario import run


@pytest.mark.long
def test_counts_arms_page_logs_and_invoices_survive_a_kill_a_wipe_and_a_failover(tmp_path):
    tally = run(0, tmp_path, [["kill_worker", "wipe_store"], ["fail_over"]])
    assert tally["answered"] > 300
    assert tally["kills"] == 1
    assert tally["invoices"] >= 4
