"""Keep a broken feed of events from teaching that every item is worthless."""

from pacerank.learning.guards.odd_values import ratio

_SILENT_AFTER = 12.0  # events expected; by chance, none comes once in 160,000 times
_LONGEST_LULL = 3.0  # events expected; one gap in 20 is longer
_PATIENCE_GROWTH = 4.0
_MARGIN = 60.0  # seconds


def is_lull(expected: float) -> bool:
    """Whether it is no surprise that none has come of so many events expected.

    Showings are then learned from at once. If only those with no event had to wait, their items'
    features would have moved on, and the move would seem to foretell that no event comes.
    """
    return expected < _LONGEST_LULL


def is_silence(expected: float) -> bool:
    """Whether the feed is probably broken, if no event has come and so many were expected."""
    return expected > _SILENT_AFTER


def share_kept(events: float, expected: float, patience: float) -> float:
    """After a silence, its showings are discounted until they expect just the events that came.

    If silences keep recurring, it is the rates that are too high. So the showings may expect `patience`
    more events than came, and that grows with each silence in a row.
    """
    return min(1.0, float(ratio(patience + events, expected)))


def next_patience(patience: float) -> float:
    return _PATIENCE_GROWTH * patience + _SILENT_AFTER


def deaf_until(now: float, longest_delay: float) -> float:
    """The showings before this time were discounted, so their events must be left out if they come."""
    return now - longest_delay - _MARGIN
