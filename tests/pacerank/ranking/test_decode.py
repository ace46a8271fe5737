import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacerank import InputError, Plan, Ranker
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.check import checked
from pacerank.sessions.request import Limits
from tests.support.cases import (
    NEWS_PLAN,
    PAIR,
)


@pytest.mark.parametrize("name", ["other", 'a"b', "s0", "x" * 300])
def test_signals_may_have_any_name_and_unplanned_ones_are_still_checked(name):
    def request(value):
        return {"items": [{"id": n, "signals": {"dwell": -n, name: n * value}} for n in (1, 2)]}

    assert Ranker(Plan.from_dict({"objective": name})).rank(request(1)).ranking == [2, 1]
    ranker = Ranker(Plan.parse("objective: dwell"))
    assert [ranker.rank(request(1)).ranking for _ in range(2)] == [[1, 2], [1, 2]]
    with pytest.raises(InputError, match=r"items\[0\]\.signals\..*expected number"):
        ranker.rank(request("text"))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["dwell", "click", "publisher", "x"]), inner, max_size=3)
    ),
    max_leaves=5,
)


@given(
    st.dictionaries(st.sampled_from(["id", "signals", "attributes", "pin"]), JSON, max_size=2),
    st.dictionaries(st.sampled_from(["slots", "context", "surface", "time"]), JSON, max_size=1),
)
def test_the_fast_decoder_accepts_just_what_the_checker_does(item, fields):
    body = json.dumps({"items": [PAIR["items"][0] | item, PAIR["items"][1]], **fields}).encode()
    compiled = CompiledPlan(Plan.from_dict(NEWS_PLAN), Limits())

    def accepts(read):
        try:
            read()
        except InputError:
            return False
        return True

    fast = accepts(lambda: Pipeline(compiled, {}).rank(body, 0.0))
    assert fast == accepts(lambda: checked(body, compiled.plan, compiled.limits))
