"""Keep a list of many values of `each` short: the worst first, and the rest on request."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pacerank.plan.commitment import Commitment

T = TypeVar("T")
MOST_LISTED = 20  # values of one commitment


def room(promise: Commitment, delivered: float) -> float:
    """How far a delivery is on the right side of the promise's nearer bound, as a share of that bound."""
    return min(sign * (delivered - bound) / (abs(bound) or 1.0) for sign, bound in promise.bounds)


def worst_first(rows: Iterable[T], badness: Callable[[T], Any], every: bool) -> list[T]:
    """The rows in rising order of `badness`, cut to `MOST_LISTED` unless `every` is set.

    So `badness` must give the worst row the lowest key.
    """
    return sorted(rows, key=badness)[: None if every else MOST_LISTED]
