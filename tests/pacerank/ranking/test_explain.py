import pytest

from pacerank import Plan, Ranker
from tests.support import oracle
from tests.support.cases import ranking_cases


@pytest.mark.parametrize("seen", [False, True])
def test_an_explanation_adds_up_to_the_score(seen):
    for plan, prices, request in ranking_cases(5, 150, seen, lists=0.2):
        result = Ranker(Plan.from_dict(plan), prices).rank(request, explain=True)
        unpriced = Ranker(Plan.from_dict(plan)).rank(request).ranking
        scores, base = oracle.scores(plan, request, prices), oracle.objective(plan, request)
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
