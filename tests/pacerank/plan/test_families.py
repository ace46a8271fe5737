import pytest

from pacerank import InputError, Plan, Ranker, solve
from pacerank.plan.families import MOST_VALUES
from pacerank.plan.periods import DAY
from tests.support.cases import NEWS_PLAN, PAIR, news, put_plan, replayed, write_lines, write_plan
from tests.support.pacing import steady
from tests.support.processes import eventually
from tests.support.site import Clock

SHARE = {
    "name": "s",
    "signal": "exposure",
    "each": "publisher",
    "measure": "share",
    "at_most": 0.23,
}
SHOWN = {"name": "n", "signal": "impression", "each": "publisher"}


def page(*publishers):
    items = [
        {"id": n, "signals": {"dwell": 9 - n / 1e4}, "attributes": {"publisher": p}}
        for n, p in enumerate(publishers)
    ]
    return {"items": items}


@pytest.mark.parametrize("wanted", ["A", ["A", "B"], {"not": "C"}])
def test_a_price_for_a_value_that_where_leaves_out_moves_nothing(wanted):
    """Such a price is left over when an edit narrows the `where`.

    The other commitment has the meter that a member for that value would share.
    """
    family = SHOWN | {"at_least": 1, "where": {"publisher": wanted}}
    other = {"name": "c", "signal": "impression", "where": {"publisher": "C"}, "at_least": 1}
    plan = Plan.from_dict({"objective": "dwell", "positions": [1], "commitments": [family, other]})
    assert Ranker(plan, {"n[C]": 100}).rank(page("A", "C")).ranking == [0]


def by_hand(family, values):
    plain = {key: value for key, value in family.items() if key != "each"}
    return [plain | {"name": f"{family['name']}[{v}]", "where": {"publisher": v}} for v in values]


@pytest.mark.parametrize(
    "family", [SHARE, SHOWN | {"at_least": 1300}, SHARE | {"where": {"publisher": ["B", "C"]}}]
)
def test_solving_equals_the_same_commitments_written_out(family):
    requests = news(1000)
    found = sorted({item["attributes"]["publisher"] for each in requests for item in each["items"]})
    of_family, plain = (
        solve(requests, Plan.from_dict(NEWS_PLAN | {"commitments": each}))
        for each in ([family], by_hand(family, family.get("where", {}).get("publisher", found)))
    )
    assert (
        of_family.objective == pytest.approx(plain.objective, rel=1e-6)
        and of_family.objective < of_family.unconstrained
    )
    assert of_family.prices.keys() == plain.prices.keys()


def test_a_ranker_takes_and_explains_the_price_of_a_value():
    plan = Plan.from_dict(NEWS_PLAN | {"commitments": [SHARE]})
    result = Ranker(plan, {"s[B]": -5}).rank(PAIR, explain=True)
    assert result.ranking == [2, 1] and result.explain[1].commitments["s[B]"] < 0
    with pytest.raises(InputError, match="a price for each value"):
        Ranker(plan, {"s": -5})


@pytest.mark.long
def test_replay_and_quote_take_a_commitment_with_each(cli, tmp_path):
    result = replayed(steady(1000), NEWS_PLAN | {"commitments": [SHARE]})
    assert len(result.commitments) > 3 and result.worst > 0.995
    sessions = write_lines(tmp_path / "s.jsonl", news(300))
    plan = {"objective": "dwell", "positions": [1, 0.5]}
    quote = cli("quote", sessions, "--plan", write_plan(tmp_path, plan), "--commitment", str(SHARE))
    best = solve(sessions, Plan.from_dict(plan | {"commitments": [SHARE]}))
    assert quote["name"] == "s" and quote["cost"] == pytest.approx(
        best.unconstrained - best.objective, rel=1e-3
    )


def test_values_come_and_go_with_traffic_and_the_worst_are_listed(site):
    clock = Clock()
    floor = SHOWN | {"at_least": 2}
    service = site.worker(NEWS_PLAN | {"positions": [1], "commitments": [floor]}, clock)
    for first in (0, 0, 1):
        service.rank(page(first, *range(2, 30)))
    status = service.get("status")
    assert len(status["commitments"]) == 20 and status["each"][0]["values"] == 30
    assert {each["delivered"] for each in status["commitments"]} == {0}
    assert service.get("status?commitment=n[0]")["commitments"][0]["outcome"] == "kept"
    assert len(service.get("status?all=true")["commitments"]) == 30
    assert service.metrics()["pacerank_each_values", "n", "all"] == 30
    clock.now += DAY
    service.rank(page("new"))
    assert [each["name"] for each in service.get("status")["commitments"]] == ["n[new]"]
    site.price_once(clock)
    rows = service.get("history?commitment=n")["history"]
    assert [(each["name"], each["delivered"], each["sessions"]) for each in rows[-2:]] == [
        ("n[1]", 1, 3),
        ("n[0]", 2, 3),
    ]
    assert (len(rows), len(service.get("history")["history"])) == (30, 20)
    assert service.get("history?commitment=n[0]")["history"] == rows[-1:]


def test_the_job_prices_the_values_that_bind_and_an_edit_keeps_their_prices(site):
    service = site.worker(NEWS_PLAN | {"commitments": [SHARE | {"at_most": 0.25}]})
    for request in news(150):
        service.rank(request)
    shares = {each["name"]: each["delivered"] for each in service.get("status")["commitments"]}
    prices = site.price_once()
    assert sum(shares.values()) == pytest.approx(1)
    assert prices[max(shares, key=shares.get)] < 0 and min(shares, key=shares.get) not in prices
    put_plan(service, SHARE)
    assert service.get("prices")["prices"] == prices


def test_a_hard_cap_covers_a_new_value_from_its_first_page(site):
    plan = NEWS_PLAN | {"commitments": [SHOWN | {"at_most": 5, "hard": True}]}
    services = [site.worker(plan) for _ in range(2)]
    shown = []

    def filled():
        shown.extend(item for each in services for item in each.rank(page("x", "y"))["ranking"])
        return len(shown) >= 10

    eventually(filled)
    for _ in range(20):
        filled()
    assert sorted(shown) == [0] * 5 + [1] * 5


def test_events_count_for_their_value(site):
    family = SHARE | {"signal": "click", "count": "observed"}
    service = site.worker(NEWS_PLAN | {"commitments": [family]})
    events = [{"signal": "click", "attributes": {"publisher": each}} for each in "AAAB"]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    assert (service.standing("s[A]")["delivered"], service.standing("s[B]")["delivered"]) == (
        0.75,
        0.25,
    )


@pytest.mark.parametrize(("hard", "fate"), [(False, "share one row"), (True, "are left out")])
@pytest.mark.long
def test_values_beyond_the_limit_are_counted_together_as_the_rest(site, hard, fate):
    service = site.worker(NEWS_PLAN | {"commitments": [SHOWN | {"at_most": 50, "hard": hard}]})
    for start in range(0, MOST_VALUES, 2000):
        service.rank(page(*range(start, start + 2000)))
    assert service.rank(page("one more", "and another"))["ranking"] == ([] if hard else [0, 1])
    status = service.get("status?commitment=n[(the rest)]")
    assert status["commitments"][0]["delivered"] == 2 * (not hard)
    assert any(fate in each for each in status["warnings"])
