"""Matching of page-like matrices against scipy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from loadtests.row import Row, duration, timed
from loadtests.workloads import page_like
from pacerank.arrays import Floats
from pacerank.offline.study import matrix_pages

_MATRICES = 50


def scipy_order(scores: Floats) -> list[int]:
    """The item in each slot, from both of scipy's index arrays."""
    items, slots = linear_sum_assignment(scores, maximize=True)
    order: list[int] = items[slots.argsort()].tolist()
    return order


def rows() -> Iterator[Row]:
    for items, slots, target in ((50, 50, 1), (200, 200, 2), (200, 10, 1)):
        yield _row(items, slots, target)


def _row(items: int, slots: int, target: float) -> Row:
    rng = np.random.default_rng(0)
    pages = [page_like(rng.lognormal(0, 0.5, items), slots, rng) for _ in range(_MATRICES)]
    compiled = matrix_pages(pages, "hungarian")
    shown = np.zeros((_MATRICES, slots), np.intc)
    match = partial(compiled.serve, np.eye(1, compiled.meters)[0], 0, _MATRICES, shown.ravel())
    match()
    for page, order in zip(pages, shown):
        if not np.isclose(page[order].trace(), page[scipy_order(page)].trace(), 1e-12):
            raise RuntimeError("the matchings differ in worth")
    ours, scipy = timed(match, lambda: [*map(scipy_order, pages)], rounds=15)
    return Row(
        f"Matching, {items} × {slots}",
        duration(ours / _MATRICES),
        f"scipy, {duration(scipy / _MATRICES)}",
        scipy / ours,
        target,
    )
