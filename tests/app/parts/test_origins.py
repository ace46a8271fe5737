"""A counted event knows its page's arm."""

import pytest

from app.parts.part import Part
from tests.support.cases import NEWS_PLAN, PAIR, events_of

ARMS = [{"name": "old", "share": 0.5, "order": "sent"}]
PLAN = NEWS_PLAN | {"receipts": True, "experiment": {"name": "first", "arms": ARMS}}


class Listener(Part):
    name = "listener"

    def __init__(self):
        self.origins = []

    def read_events(self, events):
        self.origins += [event.origin for event in events]


def origins_of_events(site, plan, event_of):
    """Rank a page for each of 12 readers, and report an event on it. Returns replies and origins."""
    worker = site.worker(plan)
    listener = worker.app.worker.parts.add(Listener())
    replies = [worker.rank(PAIR | {"reader": reader}) for reader in range(12)]
    events = [event_of(reader, reply) for reader, reply in enumerate(replies)]
    assert worker.http.post("/feedback", json={"events": events}).json()["matched"] == 12
    worker.get("status")
    return replies, listener.origins


@pytest.mark.parametrize("learn", [None, {"click": {}}])
@pytest.mark.parametrize("signal", ["click", "impression"])
@pytest.mark.parametrize("by", ["receipt", "reader", "arm"])
def test_an_event_is_credited_to_the_arm_that_ranked_its_page(site, by, signal, learn):
    def event_of(reader, reply):
        told = {"receipt": reply["receipts"][0], "reader": reader, "arm": reply["arm"]}
        return {"signal": signal, by: told[by]}

    replies, origins = origins_of_events(site, PLAN | {"learn": learn}, event_of)
    assert {reply["arm"] for reply in replies} == {"old", "main"}
    assert [origin.place.arm.name for origin in origins] == [reply["arm"] for reply in replies]
    assert {(origin.signal, origin.experiment.name) for origin in origins} == {(signal, "first")}


def test_a_late_event_is_credited_to_the_experiment_that_ranked_its_page(site):
    worker = site.worker(PLAN)
    listener = worker.app.worker.parts.add(Listener())
    reply = worker.rank(PAIR)
    worker.admin.put("/admin/plan", json=PLAN | {"experiment": None}).raise_for_status()
    assert "arm" not in worker.rank(PAIR)
    worker.http.post("/events", json=events_of(reply["receipts"][:1], "click"))
    worker.get("status")
    (origin,) = listener.origins
    assert (origin.experiment.name, origin.place.arm.name) == ("first", reply["arm"])


def test_a_malformed_page_id_is_refused_and_an_unknown_arm_is_ignored(site):
    worker = site.worker(PLAN)
    wrong_page, old_arm = (
        worker.http.post("/feedback", json={"events": [{"signal": "click", field: "x"}]})
        for field in ("page_id", "arm")
    )
    assert wrong_page.status_code == 422 and "events[0].page_id" in wrong_page.text
    assert old_arm.json() == {"accepted": 1, "matched": 0, "rejected": 0}
