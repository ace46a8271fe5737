import pytest

from pacerank import Plan
from pacerank.offline.price_effects import price_effects
from pacerank.sessions.check import checked
from pacerank.sessions.request import Limits, encode
from pacerank.sessions.table import TableBuilder
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR

NOW = 1_772_431_200.0


def effects(commitment, prices, pushed):
    plan = Plan.from_dict(NEWS_PLAN | {"positions": [1], "commitments": [commitment]})
    session, _ = checked(encode(PAIR), plan, Limits())
    builder = TableBuilder()
    builder.add(session, NOW, 3.0)
    return price_effects(builder.build(plan), plan, prices, pushed, NOW)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "gets 0 click in 1,000 pages, and would get 100."),
        ({"measure": "average"}, "gets 0 click on the average page, and would get 0.1."),
        ({"measure": "share", "at_least": 0.5}, "gets 0% of all click, and would get 100%."),
    ],
)
def test_the_effect_is_told_in_the_measure_of_the_promise(keys, words):
    delivery, objective = effects(FLOOR | keys, {"a": 0}, {"a": 20})
    assert delivery.endswith(words)
    assert objective == "The site's dwell would fall by 10%."


@pytest.mark.parametrize("keys", [{"paused": True}, {"start": "2036-01-01", "end": "2036-02-01"}])
def test_the_price_of_a_deal_that_is_not_running_moves_nothing(keys):
    assert effects(FLOOR | keys, {}, {"a": 20}) == [
        '"a" is not running now, so its price moves no page yet.',
        "The site's dwell would stay as it is.",
    ]


def test_the_name_of_a_family_stands_for_all_its_values():
    family = {"name": "all", "signal": "click", "each": "publisher", "at_least": 5}
    told = " ".join(effects(family, {"all[A]": 20}, {"all": 0}))
    assert '"all[A]" gets 100 click in 1,000 pages, and would get 0.' in told
    assert "would rise by 11%" in told
