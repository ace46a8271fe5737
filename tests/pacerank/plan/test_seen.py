import pytest

from pacerank import InputError, Plan

HEAD = "objective: dwell\npositions: [1, 0.5, 0.2]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seen: [1, 1.2, 0.1]", "plan:3: seen[1]: must be between 0 and 100%"),
        ("seen: [1, 0.5, -0.1]", "plan:3: seen[2]: must be between 0 and 100%"),
        ("seen: [1, .nan, 0.1]", "plan:3: seen[1]: "),
        ("seen: 0.5", "plan:3: seen: expected a list"),
        ("seen: []", "plan:3: seen: needs a slot with a share above 0"),
        ("seen: [0, 0, 0]", "plan:3: seen: needs a slot with a share above 0"),
        ("seen: [1, 0.5]", "plan:3: seen: has 2 slots, and positions has 3"),
        (
            "surfaces:\n  a:\n    seen: [1]",
            "plan:5: surfaces.a.seen: has 1 slot, and positions has 3",
        ),
        (
            "surfaces:\n  a:\n    positions: [1]\n    seen: [1, 1, 1]",
            "plan:6: surfaces.a.seen: has 3 slots, and positions has 1",
        ),
    ],
)
def test_a_bad_seen_names_its_line(text, message):
    with pytest.raises(InputError) as caught:
        Plan.parse(HEAD + text)
    assert message in str(caught.value)


def test_a_surface_without_seen_takes_the_plans_for_as_many_slots_as_it_has():
    surfaces = "surfaces: {same: , short: {positions: [1]}, long: {positions: [1, 1, 1, 1]}}"
    plan = Plan.parse(f"{HEAD}seen: [90%, 0.4, 0.1]\n{surfaces}")
    assert {name: surface.seen for name, surface in plan.surfaces.items()} == {
        "same": (0.9, 0.4, 0.1),
        "short": (0.9,),
        "long": (0.9, 0.4, 0.1, 0.1),
    }
    assert Plan.from_dict(plan.to_dict()) == plan


def test_without_positions_the_last_share_stands_for_all_later_slots():
    page = Plan.parse("objective: dwell\nseen: [0.9, 0.3]").page
    assert page.chances(4) == (0.9, 0.3, 0.3, 0.3)
    assert page.chances(2, before=5) == (0.3, 0.3)
