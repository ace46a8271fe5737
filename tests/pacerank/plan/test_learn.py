import pytest

from pacerank import InputError, Plan


def test_the_learn_key_survives_its_stored_form():
    plan = Plan.parse(
        "{objective: {a: 1, b: 1}, learn: {b: , a: {by: x, half_life: 90m, explore: 0}}}"
    )
    assert plan.to_dict()["learn"] == {
        "a": {"by": ["x"], "explore": 0, "half_life": "5400s"},
        "b": {},
    }
    assert Plan.from_dict(plan.to_dict()) == plan and plan.attributes == {"x"}


def test_the_attributes_and_the_context_that_are_learned_by_are_read_from_requests():
    plan = Plan.parse(
        "{objective: a, surfaces: {side: }, learn: {a: {varying: read, when: device}}}"
    )
    assert (plan.attributes, plan.context_keys) == ({"read"}, {"device"})
    assert plan.learned_when == ["device", "surface"]
    assert Plan.from_dict(plan.to_dict()) == plan


@pytest.mark.parametrize(
    ("learn", "cause"),
    [
        ("{impression: {}}", "learn.impression: is built in"),
        ("{clik: {}}", 'uses this signal; did you mean "click"'),
        ("{click: {explore: -1}}", "learn.click.explore: must be from 0"),
        ("{click: {half_life: 0}}", "learn.click.half_life: .* not a duration"),
        ("{click: {by: [a, a]}}", "there twice"),
        (
            "{click: {when: [a, b, c, d, e, f, g, h, i]}}",
            "learn.click.when: 9 names, over the limit",
        ),
        ("{click: {by: [a, b], varying: b}}", 'learn.click.varying: "b" is in by too'),
        ("{click: {wach: true}}", 'did you mean "watch"'),
        ("click", "learn: .*mapping"),
    ],
)
def test_a_mistake_is_named_with_its_line(learn, cause):
    with pytest.raises(InputError, match=f"plan:2: .*{cause}"):
        Plan.parse(f"objective: click\nlearn: {learn}")
