"""Where the work of each route runs. A profiler notes which functions each of a worker's threads calls."""

import gzip
import json
import threading
import uuid

import pytest

from app.routes.openapi import specification
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.site import Site

# Each takes a time that grows with the request, the plan or the store.
COSTLY = {
    "read_document",
    "get_close_matches",
    "changes_between",
    "edits_between",
    "money_of",
    "hold_warnings",
    "model_validate_json",
    "pushed",
    "public_plan",
    "status_of",
    "statement_of",
    "begin_export",
    "generate_latest",
    specification.__name__,
    "from_dict",
}
LARGE_PLAN = NEWS_PLAN | {
    "commitments": [FLOOR, *(FLOOR | {"name": f"deal-{number}"} for number in range(250))]
}
REQUESTS = [
    ("GET", "/admin/forecast?where={publisher: [A]}&when={a: [}", None, 422),
    ("GET", "/admin/plan", None, 200),
    ("GET", "/admin/plan/history", None, 200),
    ("PUT", "/admin/plan?dry_run=true", NEWS_PLAN, 200),
    ("PUT", "/admin/plan?dryrun=true", NEWS_PLAN, 422),
    ("POST", "/admin/plan/rollback", {"version": 1}, 200),
    ("POST", "/admin/commitments/a/pause", None, 200),
    ("POST", "/admin/commitments/a/resume", None, 200),
    ("POST", "/admin/commitments/aa/pause", None, 404),
    ("PUT", "/admin/prices", {"prices": {"a": 1}}, 200),
    ("GET", "/admin/prices", None, 200),
    ("GET", "/admin/prices/history", None, 200),
    ("POST", "/admin/prices/rollback", {"version": 1}, 200),
    ("DELETE", "/admin/prices/hold?name=aa", None, 404),
    ("DELETE", "/admin/prices/hold", None, 200),
    ("GET", "/admin/status", None, 200),
    ("GET", "/admin/history", None, 200),
    ("GET", "/admin/statement", None, 200),
    ("GET", "/metrics", None, 200),
    ("GET", "/openapi.json", None, 200),
]


class Watched:
    """A worker, and the calls of its threads. Its helper processes are not watched."""

    def __init__(self, site, plan):
        self.calls = []
        threading.setprofile(self._note)
        self.worker = site.worker(plan)
        self.worker.rank(PAIR)

    def _note(self, frame, event, argument):
        name = frame.f_code.co_name
        if event == "call" and (name in COSTLY or name in ("_inflated", "take_events")):
            self.calls.append((name, threading.current_thread()))

    def request(self, method, path, status, **options):
        """The names of what was called on the event loop, and of what was called on other threads."""
        self.calls.clear()
        reply = self.worker.admin.request(method, path, **options)
        assert reply.status_code == status, reply.text
        calls = self.calls.copy()
        loop = self.worker._thread
        on_loop = {name for name, thread in calls if thread is loop}
        return on_loop, {name for name, thread in calls if thread is not loop}


def watched(tmp_path_factory, redis, plan):
    try:
        with Site(tmp_path_factory.mktemp("site"), redis.url, uuid.uuid4().hex) as site:
            yield Watched(site, plan)
    finally:
        threading.setprofile(None)


@pytest.fixture(scope="class")
def small(tmp_path_factory, shared_redis):
    yield from watched(tmp_path_factory, shared_redis, NEWS_PLAN)


@pytest.fixture(scope="class")
def large(tmp_path_factory, shared_redis):
    yield from watched(tmp_path_factory, shared_redis, LARGE_PLAN)


class TestASmallPlan:
    def test_no_route_works_on_the_event_loop(self, small):
        seen = set()
        for method, path, body, status in REQUESTS:
            on_loop, on_threads = small.request(method, path, status, json=body)
            assert not on_loop, (method, path)
            seen |= on_threads
        # The specification may be built on a thread that an earlier test left in AnyIO's pool, which
        # is not watched. The others must be seen, so that none has been renamed out of sight.
        assert seen >= COSTLY - {specification.__name__}

    @pytest.mark.parametrize(
        ("path", "body", "status"),
        [
            ("/admin/plan?dry_run=true", json.dumps(LARGE_PLAN), 200),
            ("/admin/plan?dry_run=true", "objective: &a dwell\ncurrency: *a", 200),
            ("/admin/prices", json.dumps({"prices": dict.fromkeys(range(9_000), 1)}), 422),
        ],
        ids=["a large plan", "aliases", "many prices"],
    )
    def test_a_costly_body_is_read_in_another_process(self, small, path, body, status):
        on_loop, on_threads = small.request("PUT", path, status, content=body)
        assert not on_loop
        assert not on_threads & {"read_document", "model_validate_json"}

    def test_a_large_body_is_inflated_on_a_thread(self, small):
        body = gzip.compress(json.dumps(PAIR).encode() + b" " * (1 << 20))
        headers = {"content-encoding": "gzip"}
        _, on_threads = small.request("POST", "/rank", 200, content=body, headers=headers)
        assert "_inflated" in on_threads

    def test_pages_get_their_turn_during_a_large_batch_of_events(self, small):
        events = [{"signal": "click"}] * 10_000
        small.request("POST", "/feedback", 200, json={"events": events})
        # The profiler notes a call each time that a coroutine goes on.
        assert [name for name, _ in small.calls].count("take_events") == 10


class TestALargePlan:
    def test_what_grows_with_the_plan_runs_in_another_process(self, large):
        for method, path, body, status in REQUESTS:
            on_loop, on_threads = large.request(method, path, status, json=body)
            assert not on_loop, (method, path)
            grows = {"changes_between", "hold_warnings", "pushed", "public_plan", "status_of"}
            assert not on_threads & grows, (method, path)
