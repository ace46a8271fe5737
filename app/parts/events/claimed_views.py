"""Remember the views of cached pages that this worker has counted, to put them back after a wipe.

A *group* is up to 32 slots of one page. A *mark* is a slot and a signal that a view can report on.
Each mark of a group has a bit, and each view has an integer with the bits of the marks that it has
reported.
"""

import sys
from collections import deque

from pacerank.store.views import Group, GroupCopy, View

MOST_VIEWS_KEPT = 30_000
MOST_GROUPS_KEPT = 3_000  # two days' worth of a page that is cached for a minute
MOST_MARKS_KEPT = 100_000  # in all groups together, so fewer groups are kept if pages are long
_SPARSE = 200  # a dict is rebuilt once it takes more bytes than this for each entry


class ClaimedViews:
    """The views that this worker has claimed, of which the oldest are forgotten first.

    The number of views that each receipt admitted is kept for longer, since that is what enforces
    `max_views`.
    """

    def __init__(self) -> None:
        self._groups: dict[Group, GroupCopy] = {}  # the most recently used is last
        # Each view, oldest first, with the dict that holds it.
        self._views: deque[tuple[dict[bytes, int], bytes]] = deque()
        self._marks = 0

    def __bool__(self) -> bool:
        return bool(self._groups)

    def __contains__(self, claim: View) -> bool:
        group = self._groups.get(claim.group)
        if group is None:
            return False
        number = group.marks.get((claim.slot, claim.signal))
        return number is not None and bool(group.views.get(claim.view, 0) >> number & 1)

    def add(self, claim: View, is_admitted: bool) -> None:
        """Remember a view that was claimed.

        `is_admitted` says that this claim took one of the views that its receipt admits.
        """
        group = self._groups.pop(claim.group, None) or GroupCopy(claim.expires, {}, {}, {})
        self._groups[claim.group] = group
        if is_admitted:
            group.admitted[claim.slot] = group.admitted.get(claim.slot, 0) + 1
        if claim.view not in group.views:
            self._views.append((group.views, claim.view))
        mark = (claim.slot, claim.signal)
        self._marks += mark not in group.marks
        number = group.marks.setdefault(mark, len(group.marks))
        group.views[claim.view] = group.views.get(claim.view, 0) | 1 << number
        self._forget()

    def copies(self, now: float) -> dict[Group, GroupCopy]:
        """Copies of the groups whose receipts are still good, the most recently used first."""
        latest = reversed(self._groups.items())
        return {name: group.copy() for name, group in latest if group.expires > now}

    def _forget(self) -> None:
        if len(self._views) > MOST_VIEWS_KEPT:
            views, oldest = self._views.popleft()
            del views[oldest]
            if sys.getsizeof(views) > _SPARSE * len(views):
                _shrink(views)
        if len(self._groups) > MOST_GROUPS_KEPT or self._marks > MOST_MARKS_KEPT:
            self._marks -= len(self._groups.pop(next(iter(self._groups))).marks)


def _shrink(views: dict[bytes, int]) -> None:
    """Rebuild a dict in place, since it keeps the room of deleted entries until it is cleared."""
    kept = list(views.items())
    views.clear()
    views.update(kept)
