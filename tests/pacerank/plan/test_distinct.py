"""`signal: distinct` with `of`, as a plan reads it."""

import pytest

from pacerank import InputError, Plan
from pacerank.plan.plan import MOST_SIGNALS

ORDINARY = {"name": "plain", "signal": "distinct", "at_least": 3}
BROAD = ORDINARY | {"name": "broad", "of": "publisher"}


def plan_with(*commitments, objective="dwell"):
    return Plan.from_dict({"objective": objective, "commitments": commitments})


@pytest.mark.parametrize("measure", ["total", "average"])
def test_a_distinct_commitment_reads_an_attribute_and_no_signal(measure):
    plan = plan_with(BROAD | {"measure": measure, "where": {"kind": "news"}})
    assert plan.commitments[0].of == "publisher" and Plan.from_dict(plan.to_dict()) == plan
    assert plan.signals == ("dwell",)
    assert (plan.grouping_attributes, plan.attributes) == ({"publisher"}, {"publisher", "kind"})


def test_without_the_key_of_distinct_is_an_ordinary_signal():
    assert plan_with(BROAD, ORDINARY | {"at_most": 5}).signals == ("dwell", "distinct")
    assert plan_with(BROAD, objective="distinct").signals == ("distinct",)
    assert "of" not in plan_with(ORDINARY).to_dict()["commitments"][0]


def test_distinct_counts_toward_the_limit_on_signals_only_as_an_ordinary_signal():
    objective = {f"s{number}": 1 for number in range(MOST_SIGNALS)}
    assert len(plan_with(BROAD, objective=objective).signals) == MOST_SIGNALS
    with pytest.raises(InputError, match="257 signals, over the limit of 256"):
        plan_with(BROAD, ORDINARY, objective=objective)


@pytest.mark.parametrize("known_by", [{}, {"id": "7"}])
def test_counting_another_attributes_values_makes_another_commitment(known_by):
    edits = [{}, {"of": "publisher"}, {"of": "topic"}, {"each": "publisher", "of": "topic"}]
    versions = [plan_with(ORDINARY | known_by | edit).commitments[0] for edit in edits]
    assert len({each.counts for each in versions}) == len({each.key for each in versions}) == 4
    assert len({each.identity for each in versions[:3]}) == 3


def test_an_ordinary_signal_named_distinct_keeps_the_digests_that_ledgers_hold():
    (plain,) = plan_with(ORDINARY).commitments
    assert (plain.identity, plain.key) == ("c91c2d332c6efc75", "8f51759d9f415892")


@pytest.mark.parametrize(
    ("keys", "place", "advice"),
    [
        ({"signal": "click"}, "5: commitments[0].of", "write signal: distinct, or remove of"),
        ({"at_most": 9}, "7: commitments[0].at_most", "at_least, or limit a page with variety"),
        ({"measure": "share"}, "7: commitments[0].measure", "measure: total or measure: average"),
        ({"count": "observed"}, "7: commitments[0].count", "count: predicted, or remove count"),
        ({"at_least": ""}, "6: commitments[0].at_least", "is required"),
        ({"of": "[publisher, topic]"}, "5: commitments[0].of", "expected text"),
    ],
)
def test_what_cannot_be_counted_says_what_to_write(keys, place, advice):
    fields = {"name": "broad", "signal": "distinct", "of": "publisher", "at_least": 3} | keys
    lines = "\n  ".join(f"{key}: {value}" for key, value in fields.items())
    with pytest.raises(InputError) as caught:
        Plan.parse(f"objective: dwell\ncommitments:\n- {lines}")
    assert str(caught.value).startswith(f"plan:{place}: ") and str(caught.value).endswith(advice)
