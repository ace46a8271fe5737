import numpy as np
import pytest

from pacerank import Plan
from pacerank.delivery.slots import MOST_SLOTS, SlotTally, event_key, ranked_and_seen, slots_of
from tests.support.cases import PAIR, SEEN_PLAN, events_of

PLAN = Plan.parse("{objective: click, positions: [1, 0.5, 0.25], receipts: true}")


def book_of(pages, predicted, true, rng):
    tally = SlotTally()
    for _ in range(pages):
        tally.add(None, 1, predicted)
    clicks = enumerate(rng.binomial(pages, true).tolist(), 1)
    return tally.drain() | {event_key("click", None, slot): count for slot, count in clicks}


@pytest.mark.parametrize("pages", [5, 100, 5000])
def test_right_weights_get_no_warning_though_better_items_lead_and_predictions_are_high(pages):
    rng, predicted = np.random.default_rng(0), [0.4, 0.1, 0.02]
    books = (book_of(pages, predicted, np.array(predicted) / 2, rng) for _ in range(100))
    assert not any(slots_of(PLAN, book)[1] for book in books)


@pytest.mark.parametrize("predicted", [[0.2, 0.1, 0.05], [0, 0, 0]])
def test_wrong_weights_get_one_that_says_what_the_clicks_suggest(predicted):
    book = book_of(20_000, predicted, [0.2, 0.1, 0.01], np.random.default_rng(0))
    slots, (warning,) = slots_of(PLAN, book)
    assert [each.weight_by_clicks for each in slots] == pytest.approx([1, 0.5, 0.05], rel=0.15)
    assert "positions" in warning and "[1, 0.5, 0.25]" in warning


def test_the_status_has_the_share_that_was_seen_by_surface_and_slot(site, cli, monkeypatch):
    service = site.worker(SEEN_PLAN | {"surfaces": {"a long name: for a side bar": {}}})
    for seen in (2, 1, 1, 0):
        service.http.post("/events", json=events_of(service.rank(PAIR)["receipts"][:seen] * 2))
    later = service.rank(PAIR | {"surface": "a long name: for a side bar", "first_slot": 50})
    service.http.post("/events", json=events_of(later["receipts"]))
    service.rank(PAIR, dry_run=True)
    found = [(s["slot"], s["ranked"], s["seen_share"]) for s in service.get("status")["slots"]]
    assert found == [(1, 4, 0.75), (2, 4, 0.25), (50, 1, 1)]
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", site.variables["PACERANK_ADMIN_TOKEN"])
    assert "75%" in cli("status", "--url", service.url, as_json=False)


def test_pages_and_impressions_are_read_by_slot_for_one_surface():
    tally = SlotTally()
    tally.add("side", 2, [0.1, 0.1])
    book = tally.drain() | {event_key("impression", "side", 3): 5.0}
    rest = [0] * (MOST_SLOTS - 3)
    assert ranked_and_seen(book, "side") == ([0, 1, 1, *rest], [0, 0, 5, *rest])
    assert ranked_and_seen(book, None) == ([0] * MOST_SLOTS, [0] * MOST_SLOTS)
