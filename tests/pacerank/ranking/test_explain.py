import pytest

from pacerank import Plan, Ranker
from tests.support import oracle
from tests.support.cases import ranking_cases


@pytest.mark.parametrize("seen", [False, True])
def test_an_explanation_adds_up_to_the_score(seen):
    for plan, prices, request in ranking_cases(5, 150, seen, lists=0.2):
        result = Ranker(Plan.from_dict(plan), prices).rank(request, explain=True)
        unpriced = Ranker(Plan.from_dict(plan)).rank(request).ranking
        scores = oracle.scores(plan, request, prices)
        base = oracle.objective(plan, request)
        first = request.get("first_slot", 1)
        assert len(result.explain) == len(request["items"])
        for slot, item in enumerate(oracle.order_of(request, result.ranking)):
            why = result.explain[slot]
            assert why.slot == slot + first and why.base == pytest.approx(base[item, slot])
            assert why.base + sum(why.commitments.values()) == pytest.approx(why.score)
            assert why.score == pytest.approx(scores[item, slot])
            assert why.slot_without_prices == (
                unpriced.index(why.id) + first if why.id in unpriced else None
            )


def explained(commitments, prices, *publishers):
    """Two slots, and items of these publishers whose dwell falls from 10 by 1."""
    plan = {"objective": "dwell", "positions": [1, 0.5], "commitments": commitments}
    items = [
        {"id": n, "signals": {"dwell": 10 - n}, "attributes": {"publisher": publisher}}
        for n, publisher in enumerate(publishers)
    ]
    result = Ranker(Plan.from_dict(plan), prices).rank({"items": items}, explain=True)
    return sorted(result.explain, key=lambda why: why.id)


def promise(name, publisher, **keys):
    return {"name": name, "signal": "exposure", "where": {"publisher": publisher}} | keys


@pytest.mark.parametrize(
    ("commitment", "price"),
    [
        (promise("it", "C", at_least=1), 5),
        (promise("it", "B", at_most=1), -5),
        (promise("it", "C", at_least=0.3, measure="share"), 5),
        (promise("it", "B", at_most=0.3, measure="share"), -5),
    ],
)
def test_an_item_that_lost_its_place_names_the_promise_that_did_it(commitment, price):
    bystanders = [promise("stays", "A", at_least=1), promise("all", list("ABC"), at_least=1)]
    whys = explained([commitment, *bystanders], {"it": price, "stays": 3, "all": 1}, *"ABC")
    assert [why.pushed_off_by for why in whys] == [[], ["it"], []]
    assert ["it" in why.promoted_by for why in whys] == [False, False, price > 0]


def test_a_promise_of_distinct_values_pushes_a_repeated_one_off():
    broad = {"name": "broad", "signal": "distinct", "of": "publisher", "at_least": 2}
    whys = explained([broad], {"broad": 5}, *"AAB")
    assert [why.pushed_off_by for why in whys] == [[], ["broad"], []]


def test_an_item_is_explained_as_promoted_even_if_it_stays_off_the_page():
    whys = explained([promise("it", "C", at_least=1)], {"it": 0.1}, *"ABCD")
    assert [(why.slot, why.promoted_by) for why in whys[2:]] == [(None, ["it"]), (None, [])]
