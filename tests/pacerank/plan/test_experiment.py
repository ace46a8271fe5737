import random
from collections import Counter

import pytest

from pacerank import InputError, Plan

HEAD = "objective: click\nexperiment:\n  name: first\n  arms:\n  - {name: old, share: 60%, order: sent}\n"


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        ("{name: b, share: 41%}", "arms[1].share: the shares add up to 101%, over 100%"),
        ("{name: main, share: 1%}", 'arms[1].name: "main" is the arm of the readers'),
        ("{name: Main, share: 1%}", 'arms[1].name: "main" is the arm of the readers'),
        ("{name: old, share: 1%}", 'arms[1].name: "old" is used twice'),
        ("{name: b, share: 5}", "arms[1].share: must be between 0 and 100%"),
        ("{name: b}", "share"),
        ("{name: b, share: 1%, order: shuffled}", "is not one of ranked, sent, random"),
        ("{name: b, share: 1%, order: random, objective: a}", "has no effect under order: random"),
        ("{name: b, share: 1%, price: false}", 'did you mean "prices"'),
    ],
)
def test_a_bad_arm_names_its_line(arm, message):
    with pytest.raises(InputError, match=r"^plan:6: ") as caught:
        Plan.parse(f"{HEAD}  - {arm}")
    assert message in str(caught.value)


@pytest.mark.parametrize("experiment", ["{name: a}", "{name: a, arms: []}", "{arms: 3}", "yes"])
def test_an_experiment_needs_a_name_and_arms(experiment):
    with pytest.raises(InputError, match=r"^plan:2: experiment"):
        Plan.parse(f"objective: click\nexperiment: {experiment}")


def test_an_experiment_survives_its_stored_form_and_adds_its_arms_signals_to_the_plan():
    plan = Plan.parse(HEAD + "  - {name: new, share: 5%, objective: v2, learning: false}")
    assert Plan.from_dict(plan.to_dict()) == plan
    assert plan.signals == ("click", "v2")
    assert [(arm.name, arm.share) for arm in plan.arms][-1] == ("main", pytest.approx(0.35))


def arms_of(name, shares, readers=range(20_000)):
    arms = [{"name": f"arm-{n}", "share": share} for n, share in enumerate(shares)]
    plan = Plan.from_dict({"objective": "click", "experiment": {"name": name, "arms": arms}})
    return [plan.experiment.place_of(reader, random.Random(0)).arm.name for reader in readers]


def test_readers_are_split_by_the_shares_and_anew_under_a_new_name():
    first = arms_of("first", [0.5, 0.01])
    assert first == arms_of("first", [0.5, 0.01], map(str, range(20_000)))
    expected = {"arm-0": 10_000, "arm-1": 200, "main": 9_800}
    assert Counter(first) == pytest.approx(expected, rel=0.03, abs=45)
    both = Counter(zip(first, arms_of("second", [0.5, 0.01])))
    assert both["arm-0", "arm-0"] == pytest.approx(5_000, rel=0.05)


def test_arms_whose_shares_add_up_to_one_leave_no_reader_in_main():
    assert set(arms_of("a", [0.1, 0.2, 0.7, 0])) == {"arm-0", "arm-1", "arm-2"}
