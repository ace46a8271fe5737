"""Audiences and varying attributes over HTTP, with a real store and job."""

from collections import Counter

import numpy as np
import pytest

from pacerank import Plan
from tests.support.learning import LEARNING_PLAN, POSITIONS
from tests.support.site import Clock

PLAN = LEARNING_PLAN | {"receipts": True, "learn": {"click": {"when": "device", "varying": "read"}}}


class Readers:
    def __init__(self, site, by_receipt=True):
        self.clock = Clock()
        self.worker = site.worker(PLAN, self.clock)
        self.job = site.pricing(self.clock)
        self.rng = np.random.default_rng(0)
        self._by_receipt = by_receipt

    def read(self, page, rounds, pages):
        """`page` makes a request and each item's chance. Returns how often each led, by device."""
        leads = Counter()
        for _ in range(rounds):
            events = []
            for _ in range(pages):
                request, chances = page()
                reply = self.worker.rank(request)
                leads[request["context"]["device"], reply["ranking"][0]] += 1
                for slot, item in enumerate(reply["ranking"]):
                    if self.rng.random() < chances[item] * POSITIONS[slot]:
                        events.append(self._click(request, item, reply["receipts"][slot]))
            self.worker.http.post("/feedback", json={"events": events}).raise_for_status()
            self.worker.get("status")
            self.clock.now += 2
            self.job.tick(force=True)
            self.worker.get("status")
        return leads

    def _click(self, request, item, receipt):
        if self._by_receipt:
            return {"signal": "click", "receipt": receipt}
        attributes = request["items"][item].get("attributes")
        return {
            "signal": "click",
            "item": item,
            "attributes": attributes,
            "context": request["context"],
        }


@pytest.mark.long
def test_two_audiences_each_get_their_own_favourite_first(site):
    readers = Readers(site)
    favourites = {"phone": 3, "desk": 7}

    def page():
        device = str(readers.rng.choice(list(favourites)))
        chances = [0.3 if n == favourites[device] else 0.06 for n in range(10)]
        return {"items": [{"id": n} for n in range(10)], "context": {"device": device}}, chances

    readers.read(page, 30, 100)
    leads = readers.read(page, 2, 100)
    assert leads["phone", 3] + leads["desk", 7] >= 180


@pytest.mark.parametrize("by_receipt", [True, False])
def test_effects_reach_the_ranking_the_sample_and_the_status(site, by_receipt):
    readers = Readers(site, by_receipt)

    def page():
        device = str(readers.rng.choice(["phone", "desk"]))
        are_read = (readers.rng.random(3) < 0.5).tolist()
        items = [{"id": n, "attributes": {"read": is_read}} for n, is_read in enumerate(are_read)]
        level = 1.0 if device == "phone" else 0.25
        chances = [level * (0.1 if is_read else 0.9) for is_read in are_read]
        return {"items": items, "context": {"device": device}}, chances

    readers.read(page, 6, 40)
    items = [{"id": 0, "attributes": {"read": True}}, {"id": 1, "attributes": {"read": False}}]
    reply = readers.worker.rank({"items": items, "context": {"device": "phone"}}, explain=True)
    assert reply["ranking"] == [1, 0]
    unread, read = (each["learned_terms"]["click"] for each in reply["explain"])
    assert unread["read=false"] > 3 * read["read=true"] and unread["device=phone"] > 1.2

    learned = readers.worker.get("status")["learning"]["click"]
    levels = {audience["value"]: audience["level"] for audience in learned["audiences"]}
    assert levels["phone"] > 2 * levels["desk"]
    assert {effect["value"] for effect in learned["varying"]} == {"true", "false"}
    sample = site.store.sample.read(Plan.from_dict(PLAN)).table
    assert sample.numbers["click"][-1] == pytest.approx(reply["explain"][0]["learned"]["click"])
