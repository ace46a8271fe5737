import json

import numpy as np
import pytest

from app.routes.plan_schema import PlanSchema
from pacerank import InputError, Plan
from pacerank.plan.plan import PLAN, REPLY_KEYS
from tests.support.cases import random_plan

HEAD = "objective: dwell\ncommitments:\n  - name: a\n    signal: click\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "    at_leest: 1",
            'plan:5: commitments[0].at_leest: unknown key "at_leest"; did you mean "at_least"?',
        ),
        (
            '{\n"objective": "d",\n\t"perod": "day"}',
            'plan:3: perod: unknown key "perod"; did you mean "period"?',
        ),
        (HEAD, "plan:3: commitments[0]: needs at_least, at_most or both"),
        (HEAD + "    at_least: .nan", "plan:5: commitments[0].at_least"),
        (HEAD + "    at_least: 1,5", "write decimals with a point"),
        (HEAD + "    at_least: 15%", "needs measure: share"),
        (HEAD + "    at_least: 5\n    at_most: 4", "is above at_most"),
        (HEAD + "    at_least: 5\n    at_least: 4", 'plan:6: the key "at_least" is given twice'),
        (HEAD + "    at_least: 5\n    start: 2026-01-01", "needs both start and end"),
        (
            HEAD + "    at_least: 5\n    start: 01/02/2026\n    end: 2027-01-01",
            "day or its month first",
        ),
        (HEAD + "    at_most: 15\n    measure: share\n    where: {k: ad}", "between 0 and 1"),
        (HEAD + "    at_least: 5\n  - {name: a, signal: b, at_least: 1}", '"a" is used twice'),
        ("objective: d\npositions: [1, -1]", "positions[1]: a slot's weight cannot be negative"),
        ("objective: d\npositions: [1,0, 0,62]", "write decimals with a point"),
        ("objective: d\ntimezone: Europe/Olso", 'did you mean "Europe/Oslo"?'),
        ("objective: d\ntimezone: ../../etc", "is not a time zone"),
        ("objective: d\nperiod: dya", 'did you mean "day"?'),
        ("objective: d\nvariety:\n\tat_most: 1", "plan:3: not YAML or JSON: indent with spaces"),
        ("positions: [1]", "objective: is required"),
        ("", "the plan is empty"),
        pytest.param("[" * 600, "nested too deeply", id="brackets"),
        ("objective: &a [*a]", "nested too deeply"),
    ],
)
def test_a_bad_plan_names_its_line_and_cause(text, message):
    with pytest.raises(InputError) as caught:
        Plan.parse(text)
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("written", ["12,000", "12_000", "1.2e4", "'12 000'", "12000.0"])
@pytest.mark.parametrize(
    "form",
    [
        HEAD + "    at_least: {}",
        "objective: d\ncommitments: [{{at_least: {}, name: a, signal: c}}]",
    ],
)
def test_numbers_are_read_as_people_write_them(form, written):
    assert Plan.parse(form.format(written)).commitments[0].at_least == 12_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_values_stay_the_text_that_was_typed(encoding):
    text = (
        HEAD + "    at_most: 15%\n    measure: share\n"
        "    when: {country: NO}\n    where: {code: [007, 1.10, Tromsø, True]}"
    )
    (each,) = Plan.parse(text.replace("\n", "\r\n").encode(encoding)).commitments
    assert each.when == (("country", ("NO",)),) and each.at_most == 0.15
    assert each.where == (("code", ("007", "1.10", "Tromsø", "true")),)


def test_a_plan_survives_its_stored_form():
    for seed in range(20):
        fields = random_plan(np.random.default_rng(seed)) | {"timezone": "Asia/Kolkata"}
        fields["commitments"][0] |= {
            "start": "2026-03-01 08:00",
            "end": 1.8e9 + 0.25,
            "count": "observed",
        }
        plan = Plan.from_dict(fields)
        assert Plan.parse(json.dumps(plan.to_dict())) == plan


def test_the_documented_keys_are_the_accepted_ones():
    assert set(PlanSchema.__struct_fields__) == {*PLAN.types, *REPLY_KEYS}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("at_least: 1, hard: true", "hard: only a cap can be hard; add at_most"),
        ("at_most: 1, measure: average, hard: true", "write measure: total"),
        ("at_most: 10%, measure: share, hard: true", "write measure: total"),
        ("at_most: 1, id: first", 'is the id of "a" too'),
        ("at_most: 1, gated: maybe", '"maybe" is not one of'),
    ],
)
def test_a_commitment_that_cannot_work_says_what_to_write(keys, cause):
    text = "objective: dwell\ncommitments:\n- {name: a, id: first, signal: click, at_most: 1}\n"
    with pytest.raises(InputError, match=r"^plan:4: ") as caught:
        Plan.parse(text + f"- {{name: b, signal: click, where: {{by: B}}, {keys}}}")
    assert cause in str(caught.value)


@pytest.mark.parametrize("cost", ["5", "-1%", "101%"])
def test_max_cost_is_a_share(cost):
    with pytest.raises(
        InputError, match=r"plan:2: max_cost: must be between 0 and 100%; write it as 5%"
    ):
        Plan.parse(f"objective: dwell\nmax_cost: {cost}")


PAGE = "objective: d\npositions: [1, 0.5]\nvariety: {attribute: by, at_most: 1}\n"


@pytest.mark.parametrize("nothing", ["", "{}", "{variety: }", "{positions: , variety: []}"])
def test_a_surface_takes_the_positions_of_the_plan_and_never_its_variety(nothing):
    article = Plan.parse(f"{PAGE}surfaces:\n  article: {nothing}").surfaces["article"]
    assert (article.positions, article.variety) == ((1, 0.5), ())


@pytest.mark.parametrize(
    "text",
    [
        *(f"objective: d\n{key}: " for key in ("variety", "surfaces", "signals", "pricing")),
        *(f"{HEAD}    at_least: 1\n    {key}: " for key in ("where", "when")),
        "objective: d\nsignals:\n  click: ",
        f"{PAGE}surfaces:\n  article: ",
        f"{PAGE}surfaces:\n  article:\n    variety: ",
    ],
)
def test_a_mapping_left_blank_is_an_empty_one(text):
    assert Plan.parse(text) == Plan.parse(text + "{}")


def test_the_stored_form_keeps_its_order_and_its_omissions():
    """A site tells by its digest whether the plan that it starts with has changed."""
    stored = (
        '{"objective": {"d": 1.0}, "positions": [1.0], "variety": {"attribute": "by", "apart": 2}, '
        '"period": "day", "timezone": "UTC", "expected_sessions": 9.0, "method": "exact", '
        '"pricing": {"policy": "paper", "epsilon": 0.1, "nu": 1.05}, '
        '"surfaces": {"side": {"positions": [1.0]}}, "max_cost": 0.0, "signals": {"d": {}}, '
        '"bad_items": "skip", "holdout": 0.5, "commitments": ['
        '{"name": "a", "signal": "d", "measure": "total", "at_most": 0.0, "count": "predicted"}, '
        '{"name": "b", "id": "7", "description": "", "signal": "d", "where": {"by": "A"}, '
        '"when": {"age": {"above": 1.0}}, "each": "by", "measure": "total", "at_least": 0.0, '
        '"at_most": 1.0, "max_price": 1.0, "count": "observed", '
        '"start": "2027-03-01T00:00:00+00:00", "end": "2027-04-01T00:00:00+00:00", "hard": true, '
        '"gated": true, "paused": true, "hours": ["sat"], "period": "week", "pace": "even", '
        '"safety": "high", "carry_over": true}]}'
    )
    shuffled = json.dumps(json.loads(stored), sort_keys=True)
    assert json.dumps(Plan.parse(shuffled).to_dict()) == stored


def test_a_rule_of_variety_may_be_hard():
    rules = [{"attribute": "by", "at_most": 1, "hard": True}, {"attribute": "topic", "apart": 2}]
    plan = Plan.from_dict({"objective": "d", "variety": [rules[0], rules[1] | {"hard": "no"}]})
    assert [rule.hard for rule in plan.page.variety] == [True, False]
    assert plan.to_dict()["variety"] == rules


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("at_most: 1\n  hard: very", 'plan:5: variety.hard: "very" is not one of false, true'),
        ("at_most: 1\n  hrad: true", 'variety.hrad: unknown key "hrad"; did you mean "hard"?'),
        ("hard: true", "plan:2: variety.at_most: is required, unless the rule has apart"),
    ],
)
def test_a_bad_rule_of_variety_names_its_line_and_cause(keys, message):
    with pytest.raises(InputError) as caught:
        Plan.parse(f"objective: d\nvariety:\n  attribute: by\n  {keys}")
    assert message in str(caught.value)
