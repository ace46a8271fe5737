from pacerank import Plan
from pacerank.delivery.supply import Vocabulary
from tests.support.cases import FLOOR


def test_of_many_commitments_that_match_nothing_only_the_first_are_searched_for_a_near_name():
    vocabulary = Vocabulary({"click"}, {"topic": {f"topic-{n}" for n in range(2_000)}})
    floors = [FLOOR | {"name": n, "where": {"topic": f"Topic-{n}"}} for n in range(100)]
    commitments = Plan.from_dict({"objective": "dwell", "commitments": floors}).commitments
    notes = [vocabulary.why_no_supply(each) for each in commitments]
    assert 'did you mean "topic-0"' in notes[0] and "did you mean" not in notes[-1]
    assert vocabulary.why_no_supply(commitments[0]) == notes[0]
