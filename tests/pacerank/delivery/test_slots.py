import numpy as np
import pytest

from pacerank import Plan
from pacerank.delivery.slots import (
    MOST_SLOTS,
    SlotTally,
    event_key,
    ranked_and_seen,
    shuffled_click_keys,
    slots_of,
    view_keys,
)
from tests.support.cases import PAIR, SEEN_PLAN, events_of, experiment
from tests.support.site import Clock

PLAN = Plan.parse("{objective: click, positions: [1, 0.5, 0.25], receipts: true}")


def book_of(pages, predicted, true, rng):
    tally = SlotTally()
    for _ in range(pages):
        tally.add(None, 1, predicted)
    clicks = enumerate(rng.binomial(pages, true).tolist(), 1)
    return tally.drain() | {event_key("click", None, slot): count for slot, count in clicks}


@pytest.mark.parametrize("pages", [5, 100, 5000])
def test_right_weights_get_no_warning_though_better_items_lead_and_predictions_are_high(pages):
    rng = np.random.default_rng(0)
    predicted = [0.4, 0.1, 0.02]
    books = (book_of(pages, predicted, np.array(predicted) / 2, rng) for _ in range(100))
    assert not any(slots_of(PLAN, book)[1] for book in books)


@pytest.mark.parametrize("predicted", [[0.2, 0.1, 0.05], [0, 0, 0]])
def test_wrong_weights_get_a_warning_that_says_what_the_clicks_suggest(predicted):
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


def with_clicks(positions, clicks, pages=10_000):
    """`clicks` is by slot. Every item is predicted to get a click in ten at full weight."""
    plan = Plan.parse(f"{{objective: click, positions: {positions}, receipts: true}}")
    book = {}
    for slot, count in clicks.items():
        book[f"slot:ranked:{slot}"] = pages
        book[f"slot:predicted:{slot}"] = 0.1 * pages * plan.surface(None).weight(slot)
        book[event_key("click", None, slot)] = count
    slots, warnings = slots_of(plan, book)
    return [each.weight_by_clicks for each in slots], " ".join(warnings)


@pytest.mark.parametrize(
    ("positions", "clicks", "weights", "said"),
    [
        ([1, 0.5, 0.25], {1: 0, 2: 500, 3: 250}, [None, 0.5, 0.25], "[?, 0.5, 0.25]"),
        ([1, 0.5, 0.25], {1: 0, 2: 0, 3: 250}, [None, None, 0.25], "Slot 1 had no clicks"),
        ([1, 0.5, 0.25], {1: 2, 2: 500, 3: 250}, [0.002, 0.5, 0.25], "[0.002, 0.5, 0.25]"),
        ([1, 0.5, 0.25], {1: 30, 2: 500, 3: 250}, [0.03, 0.5, 0.25], "[0.03, 0.5, 0.25]"),
        ([1, 0.5, 0.25], {1: 1000, 2: 500, 3: 0}, [1, 0.5, None], "Slot 3 had no clicks"),
        ([0, 1, 0.5], {1: 0, 2: 1000, 3: 100}, [None, 1, 0.1], "[?, 1, 0.1]"),
        ([0, 1, 0.5], {1: 300, 2: 1000, 3: 500}, [0.3, 1, 0.5], "[0.3, 1, 0.5]"),
        ([1, 0.5], {11: 0, 12: 500, 13: 500}, [None, 0.5, 0.5], "From slot 11 on"),
    ],
)
def test_a_slot_with_few_clicks_or_no_weight_spoils_no_other(positions, clicks, weights, said):
    found, warning = with_clicks(positions, clicks)
    assert found == pytest.approx(weights) and said in warning


def test_with_no_clicks_at_all_nothing_is_suggested():
    assert with_clicks([1, 0.5], {1: 0, 2: 0}) == ([None, None], "")


@pytest.mark.parametrize(("slots", "first"), [(range(1, 21), 11), ([1, 2, 14, 15, 16], 14)])
def test_the_warning_shows_the_slot_that_is_off_among_its_neighbours(slots, first):
    _, warning = with_clicks([1], dict.fromkeys(slots, 1000) | {15: 500})
    assert f"From slot {first} on" in warning and "1, 0.5, 1" in warning


def cached_book(pages, views, true, rng):
    """Each page's items are much better or worse than was predicted, for all of its views."""
    tally = SlotTally()
    for _ in range(2000):  # pages for readers who are logged in, whose best item stands out
        tally.add(None, 1, [0.2, 0.01, 0.005])
    for _ in range(pages):
        tally.add(None, 1, [0.04, 0.02, 0.01], is_cached=True)
    luck = rng.gamma(2, 0.5, (pages, 3))
    clicks = rng.poisson(views * luck * true).sum(axis=0) + rng.poisson([400, 20, 10])
    book = tally.drain() | dict.fromkeys(view_keys(None, 1, 3), pages * views)
    return book | {event_key("click", None, slot): int(n) for slot, n in enumerate(clicks, 1)}


@pytest.mark.parametrize("pages", [1, 5, 50, 1000])
def test_right_weights_get_no_warning_on_a_cached_site(pages):
    rng = np.random.default_rng(0)
    books = (cached_book(pages, 5000, [0.04, 0.02, 0.01], rng) for _ in range(20))
    assert not any(slots_of(PLAN, book)[1] for book in books)


def test_wrong_weights_get_a_warning_on_a_cached_site():
    book = cached_book(1000, 5000, [0.04, 0.02, 0.002], np.random.default_rng(0))
    slots, (_,) = slots_of(PLAN, book)
    assert [each.weight_by_clicks for each in slots] == pytest.approx([1, 0.5, 0.05], rel=0.15)


def with_shuffled(pages, weights, pinned=()):
    """The predictions favour the best items far more than readers do. Every item's true rate is 0.1."""
    rng = np.random.default_rng(0)
    true = 0.1 * np.array(weights)
    book = book_of(20_000, [0.4, 0.05, 0.01], true, rng)
    tally = SlotTally(shuffled=True)
    for _ in range(pages):
        tally.add(None, 1, [0.18, 0.09, 0.045])
        tally.add_pins(None, pinned)
    for slot, clicks in enumerate(rng.binomial(pages, true).tolist(), 1):
        book[shuffled_click_keys(None, slot)[0]] = clicks
    return book | tally.drain()


def test_enough_shuffled_pages_clear_weights_that_predictions_made_look_wrong():
    slots, warnings = slots_of(PLAN, with_shuffled(300, [1, 0.5, 0.25]))
    assert warnings and not any(each.shuffled for each in slots)
    slots, warnings = slots_of(PLAN, with_shuffled(10_000, [1, 0.5, 0.25]))
    assert not warnings and all(each.shuffled for each in slots)
    assert [each.weight_by_clicks for each in slots] == pytest.approx([1, 0.5, 0.25], rel=0.15)


def test_a_warning_says_that_it_comes_from_shuffled_pages():
    _, (warning,) = slots_of(PLAN, with_shuffled(10_000, [1, 0.5, 0.6]))
    assert "clicks on shuffled pages suggest [1, 0." in warning


def test_a_pin_or_a_hard_rule_leaves_a_slot_unshuffled():
    book = with_shuffled(10_000, [1, 0.5, 0.25], pinned=[1])
    slots, _ = slots_of(PLAN, book)
    assert [each.shuffled for each in slots] == [False, True, True]
    assert [each.weight_by_clicks for each in slots[1:]] == pytest.approx([0.5, 0.25], rel=0.15)
    rule = {"variety": {"attribute": "by", "at_most": 1, "hard": True}}
    slots, _ = slots_of(Plan.from_dict(PLAN.to_dict() | rule), book)
    assert not any(each.shuffled for each in slots)


@pytest.mark.parametrize("max_views", [1, 5])
def test_a_site_tells_the_clicks_of_shuffled_pages_from_the_others(site, max_views):
    plan = PLAN.to_dict() | experiment({"share": 0.5, "order": "random"})
    service = site.worker(plan, Clock(1_900_000_000))
    items = [{"id": number, "signals": {"click": 0.1}} for number in range(3)]
    items[2]["pin"] = 3
    for reader in range(24):
        reply = service.rank({"items": items, "reader": reader, "max_views": max_views})
        values = (20, 20, 20) if reply["arm"] == "main" else (20, 8, 1)
        events = [
            {"receipt": receipt, "signal": "click", "value": value, "view": "a"}
            for receipt, value in zip(reply["receipts"], values)
        ]
        service.http.post("/feedback", json={"events": events}).raise_for_status()
    slots = service.get("status")["slots"]
    assert [each["shuffled"] for each in slots] == [True, True, False]
    assert [each["weight_by_clicks"] for each in slots[:2]] == pytest.approx([1, 0.4])
