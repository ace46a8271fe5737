"""Keep a broken feed of events from teaching that every item is worthless."""

from pacerank.learning.guards.odd_values import ratio

# A silence begins once this many events were expected and none came. By chance that happens once in
# e¹², or 160,000, times.
_SILENT_AFTER = 12.0
# A gap between events is only a lull while fewer than this many were expected in it. By chance one
# gap in e³, or 20, is longer.
_LONGEST_LULL = 3.0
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
    """The share of a silence's showings to learn from.

    It is chosen so that the showings kept expect only the `events` that came, plus `patience`. If
    silences keep recurring, it is the learned rates that are too high. So `patience` grows with
    each silence in a row, until the showings count in full.
    """
    return min(1.0, float(ratio(patience + events, expected)))


def next_patience(patience: float) -> float:
    return _PATIENCE_GROWTH * patience + _SILENT_AFTER


def deaf_until(now: float, longest_delay: float) -> float:
    """After a silence, late events are left out if their page is from before this time.

    The showings of such pages were discounted, so their events would make the items look too good.
    """
    return now - longest_delay - _MARGIN
