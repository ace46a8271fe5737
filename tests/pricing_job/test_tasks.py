"""Bookkeeping, learning and pricing each fail alone."""

import logging
from contextlib import suppress

import pytest

from pacerank.learning.learner import Learner
from pacerank.pacing.paced import Paced
from pacerank.store.history import StoredHistory
from tests.support.busy_site import BusySite

STEPS = {
    "bookkeeping": (StoredHistory, "close"),
    "learning": (Learner, "take"),
    "pricing": (Paced, "decide"),
}


def fail(*arguments):
    raise RuntimeError("a bug")


@pytest.fixture
def busy(site, shared_redis):
    return BusySite(site, shared_redis.client)


@pytest.mark.parametrize("task", STEPS)
def test_the_other_tasks_go_on_and_the_status_names_the_broken_one(busy, task, monkeypatch):
    def done():
        return {
            "bookkeeping": busy.stored_rows(),
            "learning": busy.exposure(),
            "pricing": busy.service.get("status")["priced_at"],
        }

    monkeypatch.setattr(*STEPS[task], fail)
    for _ in range(5):
        before = done()
        with suppress(RuntimeError):
            busy.run_after(3600)
        assert [name for name, value in done().items() if value == before[name]] == [task]
        assert busy.service.get("status")["broken"] == {task: "RuntimeError: a bug"}
    assert (busy.job.why_not_ready() is None) == (task == "learning")

    monkeypatch.undo()
    before = done()
    assert busy.run_after(3600)["broken"] == {}
    assert all(value != before[name] for name, value in done().items())
    assert busy.stored_rows() == 6
    assert busy.job.why_not_ready() is None


def test_learning_goes_on_while_failed_pricing_waits_to_retry(busy, monkeypatch):
    monkeypatch.setattr(*STEPS["pricing"], fail)
    for _ in range(2):
        with pytest.raises(RuntimeError):
            busy.run_after(1)
    before = busy.exposure()
    assert list(busy.run_after(0.1)["broken"]) == ["pricing"]
    assert busy.exposure() > before


@pytest.mark.parametrize("task", STEPS)
def test_the_log_says_that_a_task_works_again_only_once_it_has(busy, task, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "pacerank")
    monkeypatch.setattr(*STEPS[task], fail)
    with suppress(RuntimeError):
        busy.run_after(3600)
    for _ in range(20):
        busy.clock.now += 0.3
        with suppress(RuntimeError):
            busy.job.tick()
    monkeypatch.undo()
    assert caplog.messages == [f"{task} is broken: RuntimeError: a bug"]
    busy.run_after(60)
    assert caplog.messages[1:] == [f"{task} works again"]
