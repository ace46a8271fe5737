"""A plan with every kind of promise, and steady traffic for it."""

import numpy as np

from pacerank.offline.generated import portal
from tests.support.cases import FLOOR, NEWS_PLAN

CAP = {"name": "cap", "signal": "click", "where": {"publisher": "C"}, "at_most": 150}
FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.15}
SHARE = {
    "name": "share",
    "signal": "exposure",
    "measure": "share",
    "where": {"publisher": "D"},
    "at_least": 0.1,
    "at_most": 0.18,
}
PLAN = NEWS_PLAN | {
    "expected_sessions": 2000,
    "commitments": [FLOOR | {"at_least": 100}, CAP, FRESH, SHARE],
}


def steady(sessions=2000, seed=0):
    return portal(sessions, np.random.default_rng(seed))
