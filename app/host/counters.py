"""The counters behind `/metrics`, each of which is an index into a worker's shared cells.

Every label comes from a fixed list, never from a request.
"""

from bisect import bisect_left
from itertools import count
from typing import Any, Literal, TypeAlias, get_args

from pacerank.core.codes import METHODS

# Why an event with a receipt is rejected.
Cause: TypeAlias = Literal["unreadable", "foreign", "expired", "dry_run", "signal", "value", "view"]
# The upper edges of the latency histogram's buckets, in seconds.
BUCKETS = (
    25e-6,
    50e-6,
    75e-6,
    100e-6,
    150e-6,
    250e-6,
    500e-6,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.1,
    0.5,
    2.5,
)
CAUSE_OF_STATUS = {
    401: "unauthorized",
    403: "unauthorized",
    404: "not_found",
    405: "not_found",
    409: "conflict",
    413: "too_large",
    422: "invalid",
    429: "overloaded",
    500: "internal",
    503: "unavailable",
}

_cell = count()
# A histogram is its buckets, the one for infinity, and the sum.
LATENCY = {method: [next(_cell) for _ in range(len(BUCKETS) + 2)] for method in METHODS}
ERRORS = {cause: next(_cell) for cause in dict.fromkeys(CAUSE_OF_STATUS.values())}
# Sessions that were chosen for the sample and then lost.
DROPS = {cause: next(_cell) for cause in ("store_down", "store_full", "over_bound", "too_large")}
EVENTS = {
    outcome: next(_cell) for outcome in ("counted", "repeated", "unmatched", "over_max_views")
}
SAMPLED = next(_cell)  # sessions that were added to the sample
STORE_ERRORS = next(_cell)
IMPLAUSIBLE = next(_cell)  # pages with a value beyond its signal's limit
SKIPPED = next(_cell)  # bad items that were left out of their pages
FLUSHED = next(_cell)  # how many of the served sessions have been written to the store
REJECTED: dict[str, int] = {cause: next(_cell) for cause in get_args(Cause)}
PAGE_LOG_WRITTEN = next(_cell)
PAGE_LOG_DROPS = {cause: next(_cell) for cause in ("slow", "full", "unwritable", "broken")}
# Anyone can cause an error on a route that is open to the internet. Those errors are counted apart,
# so that they cannot set off an alert that pages someone.
PUBLIC_ERRORS = {cause: next(_cell) for cause in ERRORS}
CELLS = next(_cell)  # how many cells there are


def count_latency(cells: Any, method: str, seconds: float) -> None:
    histogram = LATENCY[method]
    cells[histogram[bisect_left(BUCKETS, seconds)]] += 1
    cells[histogram[-1]] += seconds


def served_sessions(cells: Any) -> float:
    return float(sum(cells[cell] for histogram in LATENCY.values() for cell in histogram[:-1]))


def count_error(cells: Any, status: int, is_public: bool = False) -> None:
    by_cause = PUBLIC_ERRORS if is_public else ERRORS
    cells[by_cause[CAUSE_OF_STATUS.get(status, "invalid")]] += 1
