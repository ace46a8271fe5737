import numpy as np
import pytest

from pacerank import Plan
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from tests.support.cases import FLOOR, replayed
from tests.support.pacing import PLAN, steady

SEEN = [1.0, 0.8, 0.6, 0.45, 0.35, 0.25, 0.2, 0.15, 0.1, 0.05]


@pytest.mark.parametrize("signal", ["impression", "exposure"])
def test_a_replay_draws_what_is_seen_at_the_plans_chances(signal):
    everything = {"name": "all", "signal": signal, "count": "observed", "at_least": 0}
    plan = Plan.from_dict(PLAN | {"seen": SEEN, "commitments": [everything]})
    timeline = Timeline(steady(), plan)
    drawn = [sum(run_policy(timeline, "paced", seed=seed).observed.values()) for seed in (0, 1)]
    of_a_page = sum(SEEN) if signal == "impression" else np.dot(SEEN, PLAN["positions"])
    assert drawn[0] != drawn[1]
    assert drawn == pytest.approx([len(timeline) * of_a_page] * 2, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize(
    "deal",
    [
        {"signal": "exposure"},
        {"signal": "impression", "measure": "share"},
        {"signal": "impression", "where": {"publisher": ["A", "D"]}, "each": "publisher"},
    ],
)
def test_a_floor_on_what_is_seen_is_kept_in_a_replay(deal):
    table = steady(600)
    floor = FLOOR | deal | {"count": "observed", "at_least": 0}
    plan = PLAN | {"seen": SEEN, "expected_sessions": 600, "commitments": [floor]}
    unaided = replayed(table, plan, "none").commitments
    floor["at_least"] = 1.4 * min(each.delivered for each in unaided)
    assert 0.99 <= min(each.kept for each in replayed(table, plan).commitments) <= 1.1
