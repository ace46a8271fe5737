"""Claims from the views of cached pages, in the store and in a worker's memory."""

import random
import time
import tracemalloc
from collections import defaultdict

import pytest

from app.parts.events import claimed_views
from app.parts.events.claimed_views import ClaimedViews
from pacerank.store.bits import Bit
from pacerank.store.claims import Batch, Outcome
from pacerank.store.event_ids import EventId
from pacerank.store.store import Store
from pacerank.store.views import View

NOW = time.time()


def view(number, slot=1, signal="impression", most=3, page=0):
    return View(page.to_bytes(8), slot, signal, number.to_bytes(8), most, NOW + 60)


class Claimant:
    """The part of a worker that claims views."""

    def __init__(self, store, name):
        self.memory = ClaimedViews()
        self._claims = store.claims
        self._name = name
        self._serial = 0

    def claim(self, *claims):
        self._serial += 1
        batch = Batch(self._name, self._serial, claims)
        outcomes = self._claims.claim(batch, 60, NOW)
        assert self._claims.claim(batch, 60, NOW) == outcomes  # as after a time-out
        for claim, outcome in zip(claims, outcomes):
            if isinstance(claim, View) and outcome.counts:
                self.memory.add(claim, outcome is Outcome.NEW_VIEW)
        return outcomes

    def restore(self):
        self._claims.restore_views(self._name, self.memory.copies(NOW), NOW)
        self._claims.restore(Batch(self._name, self._serial + 1, []), [], NOW)


def test_one_batch_may_mix_views_event_ids_and_receipts(store):
    claims = [
        Bit((b"series", "click"), 5, NOW + 60),
        view(1),
        EventId("click", "e"),
        view(2, most=1),
    ]
    outcomes = Claimant(store, "a").claim(*claims, *claims)
    assert outcomes[:4] == [Outcome.NEW, Outcome.NEW_VIEW, Outcome.NEW, Outcome.OVER_MAX_VIEWS]
    assert outcomes[4:] == [Outcome.REPEAT] * 3 + [Outcome.OVER_MAX_VIEWS]


def test_claims_agree_with_plain_sets_through_wipes_and_restores_that_are_done_twice(own_redis):
    rng = random.Random(0)
    workers = [Claimant(Store(own_redis.url), name) for name in "ab"]
    admitted = defaultdict(set)
    counted = set()
    for step in range(60):
        slots = rng.choices([0, 1, 2, 3, 31, 32, 70], k=30)
        signals = ["", "click", "a:b", "é"]
        claims = [
            view(rng.randrange(16), slot, rng.choice(signals), 12, rng.randrange(3))
            for slot in slots
        ]
        for claim, outcome in zip(claims, rng.choice(workers).claim(*claims)):
            views = admitted[claim.page, claim.slot]
            if len(views) < claim.max_views:
                views.add(claim.view)
            assert outcome.counts == (claim.view in views and claim not in counted)
            counted.add(claim)
        if step % 10 == 9:
            own_redis.client.flushall()
            for worker in workers * 2:
                worker.restore()


def test_the_limit_outlives_a_wipe_though_the_views_are_forgotten(own_redis, monkeypatch):
    monkeypatch.setattr(claimed_views, "MOST_VIEWS_KEPT", 1)
    worker = Claimant(Store(own_redis.url), "a")
    worker.claim(view(1), view(2))
    assert view(2) in worker.memory and view(1) not in worker.memory
    own_redis.client.flushall()
    worker.restore()
    outcomes = worker.claim(view(2), view(3), view(4))
    assert outcomes == [Outcome.REPEAT, Outcome.NEW_VIEW, Outcome.OVER_MAX_VIEWS]


def stored_bytes(client):
    keys = client.keys("*:views:*")
    assert all(30 < client.ttl(key) <= 660 for key in keys)
    return sum(client.memory_usage(key, samples=0) for key in keys)


@pytest.mark.parametrize(("slots", "most"), [(1, 2), (1, 260), (31, 2), (31, 8)])
def test_made_up_views_stay_within_the_stated_bound(own_redis, slots, most):
    worker = Claimant(Store(own_redis.url), "0123456789abcdef")
    signals = [f"a-signal-{number}" for number in range(10)]
    sizes = []
    for first in (0, most):
        for slot in range(slots + 1):
            numbers = range(1000 * slot + first, 1000 * slot + first + most)
            worker.claim(*(view(n, slot, signal, most) for n in numbers for signal in signals))
        sizes.append(stored_bytes(own_redis.client))
    assert 0 < sizes[1] <= sizes[0] <= slots * (2000 + 200 * most)


def test_a_view_of_a_whole_page_takes_about_100_bytes(own_redis):
    worker = Claimant(Store(own_redis.url), "a")
    for first in range(0, 600, 100):
        worker.claim(
            *(view(n, slot, most=600) for n in range(first, first + 100) for slot in range(11))
        )
    assert stored_bytes(own_redis.client) < 110 * 600


@pytest.mark.long
@pytest.mark.parametrize(("pages", "slots"), [(3_500, 11), (2_500, 32)])
def test_a_workers_memory_of_views_is_bounded(pages, slots):
    memory = ClaimedViews()
    tracemalloc.start()
    for page in range(pages):
        for slot in range(slots):
            for signal in ("impression", "exposure", "click"):
                memory.add(view(slots * page + slot, slot, signal, page=page), True)
    for number in range(70_000):
        memory.add(view(number, page=number // 20_000), True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 25e6


def test_many_pages_and_many_views_are_put_back_whole(own_redis):
    worker = Claimant(Store(own_redis.url), "a")
    claims = [view(0, page=page) for page in range(1, 150)]
    claims += [view(number, most=450) for number in range(450)]
    worker.claim(*claims)
    own_redis.client.flushall()
    worker.restore()
    assert set(worker.claim(*claims)) == {Outcome.REPEAT}
    assert worker.claim(view(450, most=450)) == [Outcome.OVER_MAX_VIEWS]
