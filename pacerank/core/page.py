"""One page as flat arrays, with the working space that ranking it needs."""

from collections.abc import MutableSequence, Sequence
from typing import Any, TypeAlias

import cython
import numpy as np

from pacerank.core import codes

Doubles: TypeAlias = MutableSequence[float]
Integers: TypeAlias = MutableSequence[int]

PIN = codes.PIN
FEED_PIN = codes.FEED_PIN
DISTINCT = codes.DISTINCT
FREE = codes.FREE
SUNK = codes.SUNK
LEFT_OUT = codes.LEFT_OUT
SORT = codes.SORT
HUNGARIAN = codes.HUNGARIAN
GREEDY = codes.GREEDY
SEARCH = codes.SEARCH
RANKED = codes.RANKED
SENT = codes.SENT
RANDOM = codes.RANDOM


class Page:
    """The state of one page. Its owner points it at a session's arrays, and the core does the rest.

    An item's signals are the plan's, then exposure, then impression. If the page `has_seen`, those
    two follow again, each times the chance that the slot is seen.

    An *entry* says that an item counts toward a meter. An entry for the item past the last one
    counts the session itself. A *mark* is three numbers: an item, a rule (see `codes`), and the
    item's group under that rule or the slot of its pin. Groups are numbered within the page.
    """

    def __init__(self, objective: Any, signal_of: Any, greedy: bool, has_seen: bool) -> None:
        self.signal_count = len(objective) - 2
        self.greedy = greedy
        self.has_seen = has_seen
        self.objective: Sequence[float] = objective  # by signal
        # An arm of an experiment may score by another objective, or ignore the scores. `luck` is
        # the seed of a random order.
        self.ranked_by: Sequence[float] = objective
        self.ordered_by = RANKED
        self.luck = 0
        self.signal_of: Sequence[int] = signal_of  # by meter
        self.gains: Sequence[float] = _doubles(0)  # by meter: what one unit adds to the score
        # By signal, the largest value that is counted; empty if there is no limit.
        self.limits: Sequence[float] = _doubles(0)
        # By meter, whether it counts values beyond the limit too.
        self.always_counted: Sequence[int] = _zeros(0, np.uint8)
        self.totals = _doubles(0)  # by meter
        self.first_total = 0

        # The session. Items from `rows` up to `size` are blanks, which yield nothing.
        self.rows = self.size = self.slots = self.first_row = 0
        self.signals: Sequence[float] = _doubles(0)  # [row, signal]
        self.has_lists = False
        # By [row, signal]: where a per-slot list starts in `pool`, or -1 if there is none.
        self.list_starts: Sequence[int] = _zeros(0, np.longlong)
        self.pool: Sequence[float] = _doubles(0)
        self.first_entry = self.last_entry = self.first_mark = self.last_mark = 0
        self.entry_items: Sequence[int] = _zeros(0, np.uint16)
        self.entry_meters: Sequence[int] = _integers(0)
        self.in_runs = False  # whether each meter's entries are adjacent, and in the items' order
        self.marks: Sequence[int] = _integers(0)
        self.restricted = False  # whether `standing` may have items that are sunk or left out

        # The page's surface. `searches` is true if its variety is more than one `at_most` rule.
        self.weights: Sequence[float] = _doubles(0)
        self.heaviest_first: Sequence[int] = _integers(0)
        self.rules: Sequence[int] = _integers(0)  # [rule, (at most, apart, hard)]
        self.searches = False
        self.seen: Sequence[float] = _doubles(0)  # `set_seen` sets this and the next two
        self.sees_all = True
        self.most_seen = 1.0

        # The result is `order[:shown]` and `method`. The rest is the core's working space.
        self.shown = self.method = self.groups = self.pins = self.open_items = self.open_slots = 0
        self.needs_matrix = self.has_flats = self.priced_lists = self.priced_seen = False
        self.has_bonus = self.has_hard = False
        self.matrix = self.costs = self.numbers = self.scores = self.group_bonus = _doubles(0)
        self.edges = self.indices = _integers(0)
        self.reserve(0, 0)

    def set_seen(self, seen: Sequence[float]) -> None:
        """The chance that each slot is seen."""
        self.seen = seen
        self.sees_all = True
        self.most_seen = 0.0
        for slot in range(len(seen)):
            self.sees_all &= seen[slot] == 1
            self.most_seen = max(self.most_seen, seen[slot])

    def reserve(self, size: int, marks: int) -> int:
        """Make room for a page of so many items and marks. The last page's results may be lost."""
        # `vectors.spread` may write up to three numbers past the end of an array.
        if size + 3 >= len(self.scores):
            room = size + size // 4 + 4
            # By [signal, item], its gain while scoring and its yield while counting.
            self.by_signal = _doubles(room * (self.signal_count + 4))
            self.scores, self.flats, self.keys, self.places = _zeros((4, room), np.double)
            self.pin_marks: Integers
            rows = _zeros((12, room), np.intc)
            self.standing, self.out, self.order, self.slot_of, self.ranked, self.spare = rows[:6]
            self.items, self.free_slots, self.pin_marks, self.before = rows[6:10]
            self.tag_starts, self.group_of = rows[10:]
        if marks >= len(self.group_bonus):
            self.group_bonus = _doubles(2 * marks + 1)
            self.group_room: Integers
            rows = _zeros((4, 2 * marks + 1), np.intc)
            self.tags, self.group_rule, self.group_count, self.group_room = rows
        return 0

    def reserve_cells(self, cells: int, costs: int) -> int:
        """Room for a score in each cell of item and slot, and for the costs of an assignment."""
        if max(cells, costs) >= 2**30:
            raise MemoryError("the page has too many items and slots to match")
        if cells > len(self.matrix):
            self.matrix = _doubles(cells)
            self.edges = _integers(cells * self.greedy)
        if costs > len(self.costs):
            self.costs = _doubles(costs)
        # `assign` keeps several arrays in each of `indices` and `numbers`, hence 10 places an item.
        if (room := max(10 * len(self.scores), cells * self.greedy)) > len(self.indices):
            self.numbers = _doubles(10 * len(self.scores))
            self.indices = _integers(room)
        elif 10 * len(self.scores) > len(self.numbers):
            self.numbers = _doubles(10 * len(self.scores))
        return 0


if not cython.compiled:

    def counts_all(page: Page, entry: int) -> bool:
        """A stand-in for mypy. The real function is in `page.pxd`."""
        raise NotImplementedError


def _zeros(size: Any, kind: Any) -> Any:
    return np.zeros(size, kind)


def _doubles(size: int) -> Doubles:
    doubles: Doubles = _zeros(size, np.double)
    return doubles


def _integers(size: int) -> Integers:
    integers: Integers = _zeros(size, np.intc)
    return integers
