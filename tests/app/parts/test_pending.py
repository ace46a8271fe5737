import pytest

from app.parts.events import pending as pending_module
from app.parts.events.pending import PendingEvents
from tests.support.processes import eventually


@pytest.mark.parametrize(("workers", "is_held"), [([1, 1], False), ([1, 2], True), ([2, 1], True)])
def test_after_a_wipe_events_wait_for_a_worker_that_was_there_a_moment_ago(workers, is_held):
    """A step of the clock, or a stall, makes another worker seem gone for a flush."""
    pending = PendingEvents()
    for count in workers:
        pending.settle(pending.batch(), [], count)
    pending.wait_for_others()
    assert pending.is_held == is_held


def test_events_with_long_ids_are_refused_once_so_many_bytes_wait(site, monkeypatch):
    monkeypatch.setattr(pending_module, "_MOST_BYTES_WAITING", 100_000, raising=False)
    clicks = {"name": "clicks", "signal": "click", "count": "observed", "at_least": 1}
    service = site.worker({"objective": "click", "commitments": [clicks]})
    pending = service.app.worker.events.pending

    def status_of(number):
        events = [{"signal": "click", "id": f"{number:060000}"}]
        return service.http.post("/feedback", json={"events": events}).status_code

    with monkeypatch.context() as held:
        held.setattr(pending, "batch", lambda: None)  # as while other workers mend the store
        assert [status_of(number) for number in (0, 0, 1, 2)] == [200, 200, 200, 503]
    eventually(lambda: not pending)
    assert status_of(2) == 200
