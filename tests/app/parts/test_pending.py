import pytest

from app.parts.events.pending import PendingEvents


@pytest.mark.parametrize(("workers", "is_held"), [([1, 1], False), ([1, 2], True), ([2, 1], True)])
def test_after_a_wipe_it_waits_for_a_worker_that_was_there_a_moment_ago(workers, is_held):
    """A step of the clock, or a stall, makes another worker seem gone for a flush."""
    pending = PendingEvents()
    for count in workers:
        pending.settle(pending.batch(), [], count)
    pending.wait_for_others()
    assert pending.is_held == is_held
