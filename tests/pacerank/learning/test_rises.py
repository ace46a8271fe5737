"""Learning from a signal that is reported again and again as it grows, such as dwell."""

import math

import numpy as np
import pytest

from pacerank import Plan
from pacerank.core.lookup import key_of
from pacerank.learning.learner import Learner
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.served import NO_ACCOUNTS, CountedEvent, Lesson
from pacerank.sessions.request import Limits, encode

PLAN = Plan.from_dict({"objective": "dwell", "positions": [1, 1], "learn": {"dwell": {}}})
DWELL = {"long": 120, "short": 40}  # seconds, of every reader
REQUEST = encode({"items": [{"id": name} for name in DWELL]})


def learned_from_reports(seconds_apart):
    """Each reader's dwell is reported so often, and counts as the rise since the last report."""
    compiled = CompiledPlan(PLAN, Limits())
    corrector = Corrector(compiled.meters)
    pipeline = Pipeline(compiled, {}, correct=corrector.correct)
    learner = Learner()
    rng = np.random.default_rng(0)
    for now in np.arange(2e9, 2e9 + 600, 30).tolist():
        for _ in range(10):
            corrector.notes.read_page(pipeline.rank(REQUEST, now))
            for name, dwell in DWELL.items():
                lesson = Lesson("dwell", key_of(name), -math.inf, "")
                corrector.notes.read_events(
                    CountedEvent(min(seconds_apart, dwell), now, NO_ACCOUNTS, lesson, before=before)
                    for before in range(0, dwell, seconds_apart)
                )
        learner.take(PLAN.learn, [corrector.take_notes().summed(now, rng)], now + 1, 1000)
    return {item.id: item.value for item in learner.items("dwell", None, 10)}


@pytest.mark.parametrize("seconds_apart", [20, 2])
def test_dwell_that_is_reported_often_is_learned_as_if_it_were_reported_once(seconds_apart):
    once = learned_from_reports(max(DWELL.values()))
    assert once == pytest.approx(DWELL, rel=0.1)
    assert learned_from_reports(seconds_apart) == pytest.approx(once, rel=0.02)
