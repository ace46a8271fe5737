import platform
from pathlib import Path

import numpy as np
import pytest

from pacerank import Plan
from pacerank.arrays import offsets
from pacerank.core.vectors import use_wide
from pacerank.files.sessions import from_requests
from pacerank.plan.meters import Meters
from pacerank.sessions.table import Labels, Table
from pacerank.solver.compile import compile_pages
from tests.support.cases import ranking_cases

SIZES = [*range(1, 70), 95, 96, 97, 200, 511, 512, 513]
SCORES = {
    "apart": lambda rng, size: rng.normal(size=size),
    "equal": lambda rng, size: rng.choice([-1.5, -0.0, 0.0, 2.0], size),
    "equal as single floats": lambda rng, size: 1 + 1e-13 * rng.integers(size, size=size),
    "beyond single floats": lambda rng, size: (
        rng.normal(size=size) * 10.0 ** rng.choice([-90, -42, 0, 38, 90], size)
    ),
}


@pytest.fixture(autouse=True)
def widest_afterwards():
    yield
    use_wide(True)


def served(pages, gains, wide):
    use_wide(wide)
    shown = np.zeros(pages.arrays.slots.sum(), np.intc)
    totals = pages.serve(np.array(gains), 0, len(pages), shown)
    return shown.tolist(), totals.tobytes()


@pytest.mark.skipif(platform.system() != "Linux", reason="reads the processor's flags in /proc")
def test_wide_vectors_are_used_where_the_processor_has_them():
    assert use_wide(True) == ("avx2" in Path("/proc/cpuinfo").read_text().split())
    assert not use_wide(False)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("slots", [None, 5, 40])
@pytest.mark.parametrize("kind", SCORES)
def test_the_order_is_that_of_a_stable_sort(kind, slots, wide):
    rng = np.random.default_rng(0)
    scores = [SCORES[kind](rng, size) for size in SIZES]
    asked = np.full(len(SIZES), slots or -1)
    table = Table(offsets(SIZES), {"dwell": np.concatenate(scores)}, slots=asked)
    plan = Plan.from_dict({"objective": "dwell", "positions": [1 / n for n in range(1, 514)]})
    meters = Meters(plan)
    shown, _ = served(compile_pages(table, meters), meters.weights([]), wide)
    best = [np.argsort(-each, kind="stable")[:slots] for each in scores]
    assert shown == np.concatenate(best).tolist()


@pytest.mark.parametrize("signals", [1, 2, 3, 7])
def test_scores_that_differ_only_by_rounding_are_ordered_alike_on_every_processor(signals):
    """Each item's signals add up to 1, so a fused or reordered sum would change the pages."""
    rng = np.random.default_rng(signals)
    items = sum(SIZES)
    weights = rng.uniform(0.5, 2, signals)
    values = rng.dirichlet(np.ones(signals), items) / weights
    names = [f"s{number}" for number in range(signals)]
    topics = Labels(np.arange(items), rng.integers(2, size=items), ["a", "b"])
    table = Table(offsets(SIZES), dict(zip(names, values.T)), attributes={"topic": topics})
    floor = {"name": "a", "signal": "s0", "where": {"topic": "a"}, "at_least": 1}
    plan = Plan.from_dict({"objective": dict(zip(names, weights.tolist())), "commitments": [floor]})
    meters = Meters(plan)
    pages = compile_pages(table, meters)
    gains = meters.weights([0.3])
    assert served(pages, gains, wide=True) == served(pages, gains, wide=False)


def test_pages_under_any_rules_are_the_same_on_every_processor():
    for document, prices, request in ranking_cases(5, 60, seen=True, lists=0.1, most=40):
        meters = Meters(Plan.from_dict(document))
        pages = compile_pages(from_requests([request], meters.plan), meters)
        gains = meters.weights([prices.get(each.name, 0.0) for each in meters.plan.commitments])
        assert served(pages, gains, wide=True) == served(pages, gains, wide=False)
