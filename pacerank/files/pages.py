"""Work out which views made one page, and which view led to each click.

A *burst* is a run of one reader's views with no long pause in it.
"""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.files.showings import paired

# A pause between a reader's views ends a page if it is `_TIMES_THE_USUAL` times the usual one,
# within these limits in seconds.
_SHORTEST_PAUSE = 2.0
_LONGEST_PAUSE = 1800.0  # most analytics tools end a visit after this long
_TIMES_THE_USUAL = 10
_WITHIN_A_MOMENT = 0.5  # seconds; views that are this close are taken to be at the same time
# If no more than this share of views have a time to themselves, the site is taken to give all the
# views of a page one time.
_SHARE_ALONE = 0.001
_LATEST_CLICK = 86_400.0  # the most seconds from a view to its click
_EARLIEST_CLICK = -2.0  # a click may be stamped this much before its view, in seconds


class Events(NamedTuple):
    """Each row's time, and the codes of its ids.

    `traits` is a code for what else is known of the reader, which stands in for a missing id.
    """

    times: Floats
    items: Ints
    readers: Ints
    visits: Ints
    pages: Ints
    positions: Ints
    traits: Ints

    def take(self, rows: Ints | Flags) -> "Events":
        return Events._make(column[rows] for column in self)


def joined(first: Ints, second: Ints) -> Ints:
    """A code from 0 for each pair of codes."""
    return np.unique(paired(first, second), return_inverse=True)[1]


def pages_of(views: Events) -> Ints:
    """A number for each view's page. Pages are numbered in order of time."""
    has_reader = (views.readers >= 0) | (views.visits >= 0)
    has_page = views.pages >= 0
    has_position = views.positions >= 0
    who = joined(joined(views.readers, views.visits), np.where(has_reader, -1, views.traits))
    can_do_without_page_ids = (has_reader | has_position).all()
    if can_do_without_page_ids and len(np.unique(views.pages[has_page])) == has_page.sum():
        has_page[:] = False  # no id is repeated, so it names an impression and not a page
    # A stream is all views of one reader, or with page ids, of one reader on one page.
    streams = joined(who, np.where(has_page, views.pages, -1))
    order = np.lexsort((views.times, streams))
    pauses = np.diff(views.times[order], prepend=-np.inf)
    pauses[np.diff(streams[order], prepend=-1) != 0] = np.inf
    longest = np.select(
        [has_page[order], has_reader[order], has_position[order]],
        [_LONGEST_PAUSE, _pause_between_pages(pauses[has_reader[order]]), _WITHIN_A_MOMENT],
    )
    bursts = np.cumsum(pauses > longest, dtype=np.int64)
    positions = np.where(has_page, -1, views.positions)[order]
    page_in_burst = _pages_in_burst(bursts, np.cumsum(pauses > 0), positions, views.items[order])
    pages = np.empty(len(order), dtype=np.int64)
    pages[order] = joined(bursts, page_in_burst)
    return _in_order_of_time(pages, views.times)


def views_before(actions: Events, views: Events) -> Ints:
    """For each click or other action, the same reader's latest view of its item, or -1.

    It is sought on the action's page if the log has that page. Else it is sought in its visit, and then
    among all that the reader saw.
    """
    both = Events._make(np.concatenate(columns) for columns in zip(actions, views))
    count = len(actions.times)
    is_stranger = (actions.readers < 0) & (actions.visits < 0)
    elsewhere = ~np.isin(actions.pages, views.pages[views.pages >= 0])
    # Where to seek, in turn: the code that an action must share with its view, and which actions
    # are sought in that way.
    scopes = (
        (paired(both.readers, both.pages), ~elsewhere),
        (both.pages, ~elsewhere & (actions.readers < 0)),
        (paired(both.readers, both.visits), elsewhere & (actions.visits >= 0)),
        (both.readers, elsewhere & (actions.readers >= 0)),
        (both.visits, elsewhere & (actions.visits >= 0) & (actions.readers < 0)),
        (both.traits, elsewhere & is_stranger),
    )
    found = np.full(count, -1)
    for scope, applies in scopes:
        if (applies & (found < 0)).any():
            keys = paired(np.unique(scope, return_inverse=True)[1], both.items)
            for early in (0.0, _EARLIEST_CLICK):
                rows = np.flatnonzero(applies & (found < 0))
                times = actions.times[rows] - early
                found[rows] = _latest(keys[rows], times, keys[count:], views.times)
    return found


def _latest(keys: Ints, times: Floats, view_keys: Ints, view_times: Floats) -> Ints:
    """For each key and time, the latest view with that key that is not later, or -1."""
    views = np.flatnonzero(np.isin(view_keys, keys))
    all_keys = np.concatenate([view_keys[views], keys])
    all_times = np.concatenate([view_times[views], times])
    # The sort is stable, so at equal times a view comes first.
    order = np.lexsort((all_times, all_keys))
    is_view = order < len(views)
    last_view = np.maximum.accumulate(np.where(is_view, np.arange(len(order)), 0))
    actions = order[~is_view]
    before = order[last_view[~is_view]]
    fits = (before < len(views)) & (all_keys[before] == all_keys[actions])
    fits &= all_times[actions] - all_times[before] <= _LATEST_CLICK
    found = np.full(len(keys), -1)
    found[actions[fits] - len(views)] = views[before[fits]]
    return found


def _pause_between_pages(pauses: Floats) -> float:
    """How long a pause between a reader's views must be to begin a new page.

    It is a multiple of the median pause, since most pauses are between two items of one page.
    """
    is_alone = (pauses > 0) & (np.append(pauses[1:], np.inf) > 0)
    if is_alone.sum() <= _SHARE_ALONE * len(pauses):
        return _WITHIN_A_MOMENT  # the site gives all of a page's views one time
    short = pauses[pauses <= _LONGEST_PAUSE]
    usual = np.quantile(short, 0.5, method="lower") if len(short) else 0.0
    return float(np.clip(_TIMES_THE_USUAL * usual, _SHORTEST_PAUSE, _LONGEST_PAUSE))


def _pages_in_burst(bursts: Ints, instants: Ints, positions: Ints, items: Ints) -> Ints:
    """For each view, the number of its page within its burst of views.

    A new page begins whenever a position is filled again by another item. `instants` numbers the
    views from 1, with one number for all of a reader's views that have the same time.
    """
    if (positions < 0).all():
        return np.zeros(len(bursts), dtype=np.int64)
    in_burst = _times_filled(bursts, positions, items)
    in_instant = _times_filled(instants, positions, items)
    # Views with the same time go to a new page together, even those whose positions the page before
    # did not have.
    starts = np.flatnonzero(np.diff(instants, prepend=0))
    earlier = np.maximum.reduceat(in_burst - in_instant, starts)[instants - 1]
    floor = bursts * len(bursts)  # an offset that keeps the running maximum within each burst
    return np.asarray(np.maximum.accumulate(earlier + floor) - floor + in_instant)


def _times_filled(groups: Ints, positions: Ints, items: Ints) -> Ints:
    """For each view, how many times its position had changed to another item before, within its group."""
    slots = paired(groups, positions)
    order = np.argsort(slots, kind="stable")
    changes = np.cumsum(np.diff(items[order], prepend=-1) != 0)
    is_first = np.diff(slots[order], prepend=-1) != 0
    counts = np.empty(len(order), dtype=np.int64)
    counts[order] = changes - np.maximum.accumulate(np.where(is_first, changes, 0))
    return np.where(positions < 0, 0, counts)


def _in_order_of_time(pages: Ints, times: Floats) -> Ints:
    firsts = np.unique(pages[np.argsort(times, kind="stable")], return_index=True)[1]
    return np.argsort(np.argsort(firsts))[pages]
