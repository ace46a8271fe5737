import pickle

import pytest

from pacerank import InputError, Plan
from pacerank.errors import MOST_MISTAKES

GOOD = {"name": "a", "signal": "click", "where": {"publisher": "A"}, "at_least": 5}


def refusal(*commitments, **keys):
    with pytest.raises(InputError) as raised:
        Plan.from_dict({"objective": "dwell", "commitments": list(commitments), **keys})
    return raised.value


def found(*commitments, **keys):
    return [(mistake.path, mistake.code) for mistake in refusal(*commitments, **keys).mistakes]


def test_the_mistakes_of_several_commitments_and_keys_are_told_together():
    assert found(
        GOOD | {"at_least": "lots", "pace": "fast", "zzz": 1, "hard": True},
        GOOD | {"name": "b", "at_most": 1, "start": "then", "end": "later"},
        "words",
        {"at_least": 1, "where": {"x": [], "y": {"above": "z", "belo": 1}}},
        GOOD | {"when": {"surface": "side"}},
        timezone="Mars",
        positions=[1, -1, "x"],
        surfaces={"home": {}},
    ) == [
        ("commitments[0].zzz", "unknown_key"),
        ("commitments[0].at_least", "invalid"),
        ("commitments[0].pace", "invalid"),
        ("commitments[0].hard", "contradiction"),
        ("commitments[1].start", "invalid"),
        ("commitments[1].end", "invalid"),
        ("commitments[1].at_least", "contradiction"),
        ("commitments[2]", "invalid"),
        ("commitments[3].name", "required"),
        ("commitments[3].signal", "required"),
        ("commitments[3].where.x", "invalid"),
        ("commitments[3].where.y.belo", "unknown_key"),
        ("commitments[3].where.y.above", "invalid"),
        ("commitments[4].name", "duplicate"),
        ("positions[1]", "invalid"),
        ("positions[2]", "invalid"),
        ("timezone", "invalid"),
        ("commitments[4].when", "unknown_name"),
    ]


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        ({"at_least": None, "at_leest": 5}, "at_leest"),
        ({"signal": None, "signl": "click"}, "signl"),
        ({"strat": "2026-03-01", "end": "2026-03-02"}, "strat"),
        ({"at_least": "lots"}, "at_least"),
        ({"where": [], "gated": True}, "where"),
        ({"at_least": None, "at_most": "few", "hard": True}, "at_most"),
    ],
)
def test_a_mistake_that_only_follows_from_another_is_not_told(edit, key):
    paths = [path for path, _ in found(GOOD | edit, learn={"click": {}})]
    assert paths == [f"commitments[0].{key}"]


def test_a_bad_commitment_hides_no_mistake_in_the_keys_that_refer_to_it():
    assert found(GOOD | {"at_least": "lots"}, learn={"clik": {}}) == [
        ("commitments[0].at_least", "invalid"),
        ("learn.clik", "unknown_name"),
    ]


def test_a_misspelt_key_of_the_page_hides_no_mistake_in_its_other_keys():
    paths = [path for path, _ in found(postions=[1], variety={"attribute": "a", "at_most": 0})]
    assert paths == ["postions", "variety.at_most"]


def test_each_mistake_has_its_line_and_the_message_is_the_first():
    with pytest.raises(InputError) as raised:
        Plan.parse("objective: dwell\nperiod: sometimes\nholdout: 7\n")
    first, second = raised.value.lines
    assert str(raised.value) == first
    assert first.startswith("plan:2: period: ")
    assert second.startswith("plan:3: holdout: ")


def test_the_list_is_bounded_and_says_so():
    codes = [code for _, code in found(*[{}] * MOST_MISTAKES)]
    assert codes == ["required"] * MOST_MISTAKES + ["too_many_mistakes"]


def test_mistakes_pass_between_processes():
    error = refusal(GOOD | {"at_least": "lots", "pace": "fast"})
    assert pickle.loads(pickle.dumps(error)).mistakes == error.mistakes
