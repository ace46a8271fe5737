"""What the console shows of the sample."""

import random
from typing import Any

import numpy as np
from msgspec import Struct

from app.errors import HttpError
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.learn import EXPLORATION
from pacerank.sessions.table import Labels
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_MOST_NAMES = 200
_MOST_VALUES = 1_000


class SampleValues(Struct):
    """The names that sampled pages use. Values are listed with the commonest first, up to 1,000."""

    signals: list[str]
    attributes: dict[str, list[str]]
    context: dict[str, list[str]]


def sample_values(store: Store, snapshot: Snapshot, now: float) -> SampleValues:
    plan = snapshot.plan
    table = store.sample.lately(plan, now)
    context = _by_name(table.context) | ({"surface": [*plan.surfaces]} if plan.surfaces else {})
    signals = sorted({*table.signals, *plan.signals} - {EXPLORATION, *BUILT_IN_SIGNALS})
    return SampleValues([*BUILT_IN_SIGNALS, *signals], _by_name(table.attributes), context)


def sample_page(store: Store) -> Any:
    if (page := store.sample.any_request(random.random())) is None:
        raise HttpError(409, "no sessions have been logged yet", "no_sessions")
    return page


def _by_name(columns: dict[str, Labels]) -> dict[str, list[str]]:
    def commonest(labels: Labels) -> list[str]:
        order = np.argsort(-np.bincount(labels.codes), kind="stable")
        return [labels.vocabulary[code] for code in order[:_MOST_VALUES].tolist()]

    return {name: commonest(columns[name]) for name in sorted(columns)[:_MOST_NAMES]}
