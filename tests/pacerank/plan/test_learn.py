import pytest

from pacerank import InputError, Plan


def test_it_is_written_back_as_it_was_read():
    plan = Plan.parse(
        "{objective: {a: 1, b: 1}, learn: {b: , a: {by: x, half_life: 90m, explore: 0}}}"
    )
    assert plan.to_dict()["learn"] == {
        "a": {"by": ["x"], "explore": 0, "half_life": "5400s"},
        "b": {},
    }
    assert Plan.from_dict(plan.to_dict()) == plan and plan.attributes == {"x"}


@pytest.mark.parametrize(
    ("learn", "cause"),
    [
        ("{impression: {}}", "learn.impression: is built in"),
        ("{clik: {}}", 'uses this signal; did you mean "click"'),
        ("{click: {explore: -1}}", "learn.click.explore: must be from 0"),
        ("{click: {half_life: 0}}", "learn.click.half_life: .* not a duration"),
        ("{click: {by: [a, a]}}", "there twice"),
        ("{click: {wach: true}}", 'did you mean "watch"'),
        ("click", "learn: .*mapping"),
    ],
)
def test_a_mistake_is_named_with_its_line(learn, cause):
    with pytest.raises(InputError, match=f"plan:2: .*{cause}"):
        Plan.parse(f"objective: click\nlearn: {learn}")
