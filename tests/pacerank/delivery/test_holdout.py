import numpy as np
import pytest

from pacerank import Plan, Ranker, solve
from pacerank.delivery.holdout import event_keys, holdout_of
from pacerank.plan.holdout import PANEL_KEYS, panel_of, side_of
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, replayed
from tests.support.pacing import steady
from tests.support.site import Clock

PLAN = NEWS_PLAN | {"holdout": "30%", "positions": [1]}


def test_a_reader_stays_on_one_side_and_is_ranked_there_without_prices():
    ranker = Ranker(Plan.from_dict(PLAN), {"a": 50})
    pages = [ranker.rank(PAIR | {"reader": n, "session_id": "same"}) for n in range(1000)]
    assert 250 < sum(each.holdout for each in pages) < 350
    assert all(each.ranking == [1 if each.holdout else 2] for each in pages)
    assert pages == [ranker.rank(PAIR | {"session_id": str(n)}) for n in range(1000)]


@pytest.mark.long
def test_the_interval_covers_the_true_cost():
    """Readers come back, and differ a lot. Shaping costs 0.5 of objective and 0.03 clicks a session."""
    covered = np.zeros(2)
    for run in range(100):
        rng = np.random.default_rng(run)
        book = {}
        for reader in range(1500):
            held_out, bucket = side_of(f"{run}-{reader}", 0.1, None)
            panel = panel_of(held_out, bucket)
            sessions = int(rng.geometric(0.3))
            clicks = rng.poisson(sessions * (0.3 if held_out else 0.27))
            amounts = (
                sessions,
                sessions * (rng.gamma(4, 2.5) - 0.5 * (not held_out)),
                clicks,
                clicks,
            )
            for key, amount in zip(
                (*PANEL_KEYS[panel : panel + 2], *event_keys("click", held_out)), amounts
            ):
                book[key] = book.get(key, 0.0) + amount
        result = holdout_of(book)
        pairs = ((result.objective, 0.5), (result.signals["click"], 0.03))
        covered += [each.low < truth < each.high for each, truth in pairs]
    print(covered)
    assert (covered >= 90).all() and covered.min() < 100


def test_status_and_history_compare_the_sides_and_no_reader_is_stored(site, shared_redis):
    clock = Clock()
    service = site.worker(PLAN, clock)
    service.push({"a": 50})
    held = [service.rank(PAIR | {"reader": f"reader-{n}"}).get("holdout", False) for n in range(60)]
    events = [{"signal": "share", "holdout": True} for each in held if each]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    status = service.get("status")
    holdout = status["holdout"]
    assert (holdout["held_out_sessions"], status["sessions"]) == (sum(held), 60)
    assert holdout["objective"] == {"shaped": 9, "held_out": 10, "cost": 1, "low": 1, "high": 1}
    assert holdout["signals"]["share"]["cost"] == 1
    assert site.store.sample.read(Plan.from_dict(PLAN)).table.readers is None
    clock.now += DAY
    assert service.get("history")["holdout"] == [
        holdout | status["period"] | {"cost_unit": "dwell"}
    ]


@pytest.mark.long
def test_the_solver_and_pacing_know_that_held_out_pages_cannot_be_steered():
    plan = PLAN | {"expected_sessions": 100, "commitments": [FLOOR | {"at_least": 9}]}
    assert solve([PAIR] * 100, Plan.from_dict(plan)).commitments[0].most == pytest.approx(7)
    plan = NEWS_PLAN | {"expected_sessions": 2000, "commitments": [FLOOR | {"at_least": 115}]}
    free = replayed(steady(), plan)
    result = replayed(steady(), plan | {"holdout": "20%"})
    assert result.worst >= 1 and result.ratio > 0.995 and result.objective < free.objective


@pytest.mark.parametrize("by", ["receipt", "reader"])
def test_one_readers_many_events_do_not_make_a_cost_significant(site, by):
    service = site.worker(PLAN | {"receipts": True}, Clock())
    replies = {reader: service.rank(PAIR | {"reader": reader}) for reader in range(60)}
    keen = next(reader for reader, reply in replies.items() if reply.get("holdout"))
    pages = [*replies.items(), *((keen, service.rank(PAIR | {"reader": keen})) for _ in range(30))]
    events = [
        {"signal": "click", by: reply["receipts"][0] if by == "receipt" else reader}
        for reader, reply in pages
        if reader == keen or reader % 10 == 0
    ]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    clicks = service.get("status")["holdout"]["signals"]["click"]
    assert clicks["low"] < 0 < 0.4 < clicks["cost"]
