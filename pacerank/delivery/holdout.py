"""What shaping really costs: the held-out pages beside the others."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from pacerank.plan.holdout import PANELS, SIDES

PREFIX = "holdout:"
_Z = 2.04  # for 95%, by Student's t with the panels' degrees of freedom


class Comparison(Struct):
    """Amounts are for one session. `cost` is `held_out` less `shaped`, and lies between `low` and
    `high` with 95% confidence. Those are null until both sides have a few readers."""

    shaped: float
    held_out: float
    cost: float
    low: float | None
    high: float | None


class Holdout(Struct):
    """`signals` are from feedback events, and `objective` from predictions.

    For `signals`, each view of a cached page is a session.
    """

    shaped_sessions: int
    held_out_sessions: int
    objective: Comparison
    signals: dict[str, Comparison]


class _Mean(NamedTuple):
    value: float
    variance: float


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
    """The ledger's key for the number of their views."""
    return f"{PREFIX}{SIDES[held_out]}:views"


def holdout_of(book: Mapping[str, float], since: Mapping[str, float] | None = None) -> Holdout:
    """If the objective has changed, it is compared on the sums `since` then."""
    sessions = [sum(_panels(book, side, "sessions")) for side in SIDES]
    recent = book if since is None else since
    means = [
        _ratio(_panels(recent, side, "objective"), _panels(recent, side, "sessions"))
        for side in SIDES
    ]
    marks = [event_keys("", side)[0] for side in (False, True)]
    names = {key.removeprefix(mark) for key in book for mark in marks if key.startswith(mark)}

    def events(name: str, held_out: bool) -> _Mean:
        total, squares = (book.get(key, 0.0) for key in event_keys(name, held_out))
        uncached = sessions[held_out] - book.get(cached_key(held_out), 0.0)
        count = uncached + book.get(views_key(held_out), 0.0)
        return (
            _Mean(total / count, squares / count**2 or math.nan) if count else _Mean(0.0, math.nan)
        )

    return Holdout(
        round(sessions[0]),
        round(sessions[1]),
        _compared(*means),
        {name: _compared(events(name, False), events(name, True)) for name in sorted(names)},
    )


def _panels(book: Mapping[str, float], side: str, column: str) -> list[float]:
    return [book.get(f"{PREFIX}{side}:{panel}:{column}", 0.0) for panel in range(PANELS)]


def _ratio(amounts: list[float], sessions: list[float]) -> _Mean:
    whole, panels = sum(sessions), sum(map(bool, sessions))
    mean = sum(amounts) / whole if whole else 0.0
    if panels < 5:
        return _Mean(mean, math.nan)
    squares = sum((amount - mean * count) ** 2 for amount, count in zip(amounts, sessions))
    return _Mean(mean, squares / whole**2 * panels / (panels - 1))


def _compared(shaped: _Mean, held_out: _Mean) -> Comparison:
    cost, error = held_out.value - shaped.value, _Z * math.sqrt(shaped.variance + held_out.variance)
    interval = (cost - error, cost + error) if math.isfinite(error) else (None, None)
    return Comparison(shaped.value, held_out.value, cost, *interval)
