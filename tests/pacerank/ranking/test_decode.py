import json
import math
import random
import tracemalloc
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import pytest
from msgspec import msgpack
from msgspec.msgpack import Ext

from pacerank import InputError, Plan, Ranker
from pacerank.ranking.kinds import Kinds
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.shown import ShownReader
from pacerank.sessions.request import Limits, encode


@pytest.mark.parametrize("name", ["other", 'a"b', "s0", "x" * 300])
def test_signals_may_have_any_name_and_unplanned_ones_are_still_checked(name):
    def request(value):
        return {"items": [{"id": n, "signals": {"dwell": -n, name: n * value}} for n in (1, 2)]}

    assert Ranker(Plan.from_dict({"objective": name})).rank(request(1)).ranking == [2, 1]
    ranker = Ranker(Plan.parse("objective: dwell"))
    assert [ranker.rank(request(1)).ranking for _ in range(2)] == [[1, 2], [1, 2]]
    with pytest.raises(InputError, match=r"items\[0\]\.signals\..*expected number"):
        ranker.rank(request("text"))


def pipeline_of(**keys):
    return Pipeline(CompiledPlan(Plan.from_dict({"objective": "dwell"} | keys), Limits()), {})


def spellings_near_halfway(rng):
    """Of 17 to 19 digits, on either side of the middle between two neighbouring doubles."""
    low = rng.random() * 10.0 ** rng.randrange(-110, 110)
    middle = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
    yield repr(low)
    for digits in (17, 18, 19):
        for rounding in (ROUND_FLOOR, ROUND_CEILING):
            yield str(Context(digits, rounding).plus(middle))


def test_numbers_are_rounded_as_python_rounds_them():
    rng = random.Random(0)
    texts = [text for _ in range(3000) for text in spellings_near_halfway(rng)]
    texts += [str(2**53 + odd) for odd in (1, 3)] + [f"{2**52 + n}.5" for n in (0, 1)]
    items = ",".join(f'{{"id":{n},"signals":{{"dwell":{text}}}}}' for n, text in enumerate(texts))
    page = pipeline_of().open(f'{{"slots":1,"items":[{items}]}}'.encode(), 0.0)
    assert page.request.items == []  # so it was the quick reader
    assert [page.signals_of(n, 0)[0] for n in range(page.size)] == list(map(float, texts))


@pytest.fixture
def kinds_made(monkeypatch):
    """How many items each call of `Kinds.of` was asked about."""
    calls = []
    of = Kinds.of
    monkeypatch.setattr(
        Kinds, "of", lambda self, items: calls.append(len(items)) or of(self, items)
    )
    return calls


def floor_on(name, wanted):
    return {"name": name, "signal": "impression", "where": {name: wanted}, "at_least": 1}


def page_with(*attributes):
    items = [
        {"id": n, "signals": {"dwell": 1}, "attributes": each} for n, each in enumerate(attributes)
    ]
    return encode({"items": items})


def test_an_item_with_many_attributes_is_matched_once(kinds_made):
    names = [f"tag_{number}" for number in range(200)]
    pipeline = pipeline_of(commitments=[floor_on(name, "yes") for name in names])
    for _ in range(3):
        pipeline.rank(page_with(dict.fromkeys(names, "yes"), dict.fromkeys(names, "no")), 0.0)
    assert kinds_made == [2]


def test_items_that_the_plan_cannot_tell_apart_are_matched_once(kinds_made):
    pipeline = pipeline_of(commitments=[floor_on("age", {"below": 24})])
    for age in (1.5, 23.999, 3, 24, 100.5):
        served = pipeline.rank(page_with({"age": age, "title": f"story {age}"}), 0.0)
        assert bool(served.page.kinds[0].meters) == (age < 24)
    assert kinds_made == [1, 1]


@pytest.mark.long
def test_long_attributes_take_bounded_memory():
    pipeline = pipeline_of(commitments=[floor_on("tag", "yes")], receipts=True)
    shown = ShownReader(pipeline.compiled.plan)
    tracemalloc.start()
    try:
        for number in range(1500):
            shown.read(pipeline.rank(page_with({"tag": f"{number}" + "x" * 100_000}), 0.0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 80 << 20


@pytest.mark.parametrize("ignored", [b"\xff", float("nan"), Ext(3, b"x"), {1.5: 2}])
def test_an_ignored_messagepack_field_may_hold_what_json_cannot(ignored):
    request = {"items": [{"id": 1, "signals": {"dwell": 1}, "extra": ignored}], "extra": ignored}
    assert pipeline_of().rank(msgpack.encode(request), 0.0, packed=True).ranking == [1]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "bad", [{"id": 7}, {"signals": {"dwell": math.nan}}, {"signals": {"dwell": []}}, {"pin": 1}]
)
def test_one_bad_item_among_many_is_skipped_without_checking_the_whole_body_again(
    monkeypatch, bad, packed
):
    items = [{"id": number, "signals": {"dwell": -number}} for number in range(200)]
    items[3]["pin"] = 1
    items[100] |= bad
    body = msgpack.encode({"items": items}) if packed else json.dumps({"items": items}).encode()
    monkeypatch.setattr("pacerank.ranking.decode.checked_body", None)
    served = pipeline_of(bad_items="skip").rank(body, 0.0, packed=packed)
    assert [each.index for each in served.skipped] == [100]
    assert sorted(served.ranking) == [number for number in range(200) if number != 100]
