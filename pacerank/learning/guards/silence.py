"""Keep a broken feed of events from teaching that every item is worthless."""

from pacerank.learning.guards.odd_values import ratio

# Events expected with none coming; by chance that happens once in 160,000 times.
_SILENT_AFTER = 12.0
_LONGEST_LULL = 3.0  # events expected with none coming; by chance one gap in 20 is longer
_PATIENCE_GROWTH = 4.0
_MARGIN = 60.0  # seconds added to the longest usual delay


def is_lull(expected: float) -> bool:
    """Whether it is no surprise that no event has come, when so many were expected.

    In such a lull, showings are learned from at once. If they had to wait for an event, their
    items' features would change meanwhile, and that change would seem to predict a lack of events.
    """
    return expected < _LONGEST_LULL


def is_silence(expected: float) -> bool:
    """Whether the feed is probably broken, if no event has come and so many were expected."""
    return expected > _SILENT_AFTER


def share_kept(events: float, expected: float, patience: float) -> float:
    """The share of a silence's showings to learn from, at which they expect just the events that came.

    If silences keep recurring, it is the rates that are too high. So the showings may expect
    `patience` more events than came, and that grows with each silence in a row.
    """
    return min(1.0, float(ratio(patience + events, expected)))


def next_patience(patience: float) -> float:
    return _PATIENCE_GROWTH * patience + _SILENT_AFTER


def deaf_until(now: float, longest_delay: float) -> float:
    """The page time before which late events are left out, since their showings were discounted."""
    return now - longest_delay - _MARGIN
