"""Measures what the promises really cost, by comparing the held-out pages with the others.

The two *sides* are the held-out pages, which no price moves, and the *shaped* pages, which are all
the others.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from pacerank.delivery.experiment_sums import CACHED, EVENTS, VIEWS
from pacerank.delivery.intervals import Mean, Sums, difference_of, mean_of
from pacerank.plan.holdout import SIDES
from pacerank.plan.readers import BUCKETS

PREFIX = "holdout:"


class Comparison(Struct):
    """One amount per session on the two sides of the holdout.

    `cost` is `held_out` less `shaped`, and lies between `low` and `high` with 95% confidence. Those
    two are null until both sides have a few readers.
    """

    shaped: float
    held_out: float
    cost: float
    low: float | None
    high: float | None


class Holdout(Struct):
    """How the held-out pages compare with the others.

    `signals` are from feedback events, and `objective` from predictions.

    For `signals`, each view of a cached page is a session.
    """

    shaped_sessions: int
    held_out_sessions: int
    objective: Comparison
    signals: dict[str, Comparison]


def event_keys(signal: str, held_out: bool) -> tuple[str, str]:
    """The ledger's keys for the sum of some events, and of their squares."""
    return (
        f"{PREFIX}{SIDES[held_out]}:events:{signal}",
        f"{PREFIX}{SIDES[held_out]}:squares:{signal}",
    )


def cached_key(held_out: bool) -> str:
    """The ledger's key for the number of pages that were ranked to be cached."""
    return f"{PREFIX}{SIDES[held_out]}:cached"


def views_key(held_out: bool) -> str:
    """The ledger's key for the number of views of cached pages."""
    return f"{PREFIX}{SIDES[held_out]}:views"


def bucket_key(held_out: bool, bucket: int, column: str) -> str:
    """The ledger's key for one bucket's part of a sum. An event with no known reader has no bucket."""
    return f"{PREFIX}{SIDES[held_out]}:{bucket}:{column}"


def bucketed_squares_key(signal: str, held_out: bool) -> str:
    """The ledger's key for the sum of the squares of those events that are in a bucket."""
    return f"{PREFIX}{SIDES[held_out]}:bucketed_squares:{signal}"


def holdout_of(book: Mapping[str, float], since: Mapping[str, float] | None = None) -> Holdout:
    """Compare the two sides of the holdout.

    If the objective has changed, `since` has the sums from then on, and the objective is compared
    on those.
    """
    recent = book if since is None else since
    prefixes = [event_keys("", side)[0] for side in (False, True)]
    names = {
        key.removeprefix(prefix) for key in book for prefix in prefixes if key.startswith(prefix)
    }
    return Holdout(
        round(_buckets(book, False, "sessions").sum()),
        round(_buckets(book, True, "sessions").sum()),
        _compared(_objective(recent, False), _objective(recent, True)),
        {
            name: _compared(_events(book, name, False), _events(book, name, True))
            for name in sorted(names)
        },
    )


def _buckets(book: Mapping[str, float], held_out: bool, column: str) -> Sums:
    return np.array(
        [book.get(bucket_key(held_out, bucket, column), 0.0) for bucket in range(BUCKETS)]
    )


def _objective(book: Mapping[str, float], held_out: bool) -> Mean:
    """The mean objective on one side of the holdout.

    All buckets are taken to be equally full, so that a row that is already stored in the history
    keeps the confidence interval that it had.
    """
    amounts = _buckets(book, held_out, "objective")
    sessions = _buckets(book, held_out, "sessions")
    return mean_of(amounts, sessions, as_if_even=True)._replace(buckets=BUCKETS)


def _events(book: Mapping[str, float], signal: str, held_out: bool) -> Mean:
    """The mean of a signal's events on one side of the holdout.

    Events that are in no bucket are taken to be independent, so their squares add to the variance.
    """
    total, squares = (book.get(key, 0.0) for key in event_keys(signal, held_out))
    pages = _buckets(book, held_out, "sessions")
    uncached = float(pages.sum()) - book.get(cached_key(held_out), 0.0)
    all_sessions = uncached + book.get(views_key(held_out), 0.0)
    if not all_sessions:
        return Mean(0.0, math.nan, 0)
    bucketed_squares = book.get(bucketed_squares_key(signal, held_out), 0.0)
    variance = max(0.0, squares - bucketed_squares) / all_sessions**2
    if not bucketed_squares:
        return Mean(total / all_sessions, variance or math.nan, BUCKETS)
    sessions = pages - _buckets(book, held_out, CACHED) + _buckets(book, held_out, VIEWS)
    bucketed = mean_of(_buckets(book, held_out, EVENTS + signal), sessions)
    variance += bucketed.variance * (float(sessions.sum()) / all_sessions) ** 2
    return Mean(total / all_sessions, variance, bucketed.buckets)


def _compared(shaped: Mean, held_out: Mean) -> Comparison:
    return Comparison(shaped.value, held_out.value, *difference_of(held_out, shaped))
