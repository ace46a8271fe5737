"""Passes over many sessions, for the solver. A pass points one `Page` at each session in turn."""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from math import sqrt

    from pacerank.core.count import count
    from pacerank.core.fill import fill
    from pacerank.core.page import Page
    from pacerank.core.score import heaviest_weight, list_of, score, yield_of


class Pass:
    """Walks over the solver's `Arrays` and `Layouts`. Each thread needs one to itself.

    A *layout* is a page's slot weights and rules, which many sessions share.
    """

    def __init__(self, arrays: Any, layouts: Any, most_items: int, most_marks: int) -> None:
        self.page = page = Page(
            layouts.objective, layouts.signal_of, layouts.greedy, layouts.has_seen
        )
        page.signals = arrays.signals.ravel()
        page.pool = arrays.pool
        page.list_starts = arrays.list_starts.ravel()
        page.has_lists = len(arrays.list_starts) > 0
        page.entry_items = arrays.entry_items
        page.entry_meters = arrays.entry_meters
        page.in_runs = True
        page.marks = arrays.marks.ravel()
        page.reserve(most_items, most_marks)
        self.starts = arrays.starts
        self.sizes = arrays.sizes
        self.slots = arrays.slots
        self.entry_starts = arrays.entry_starts
        self.mark_starts = arrays.mark_starts
        self.layouts = arrays.layouts
        self.weights = arrays.weights
        self.layout = -1
        self.slot_weights = layouts.weights
        self.heaviest_first = layouts.heaviest_first
        self.rules = layouts.rules
        self.rule_counts = layouts.rule_counts
        self.searches = layouts.searches
        self.seen = layouts.seen
        self.luck = 0
        self.surplus = -1

    def rank_by(self, objective: Any, order: int, shuffle: int, surplus: int) -> None:
        """Rank as an arm of an experiment does. Each value of `shuffle` gives other random orders.

        Unless `surplus` is -1, that meter gets how much more the pages earn by `objective` than by
        the plan's objective.
        """
        self.page.ranked_by = objective
        self.page.ordered_by = order
        self.luck = shuffle
        self.luck <<= 32
        self.surplus = surplus

    def select(self, session: int) -> None:
        """Point the page at one session's part of the arrays."""
        self.page.luck = self.luck + session
        self.page.first_row = self.starts[session]
        self.page.rows = self.starts[session + 1] - self.starts[session]
        self.page.size = self.sizes[session]
        self.page.slots = self.slots[session]
        self.page.first_entry = self.entry_starts[session]
        self.page.last_entry = self.entry_starts[session + 1]
        self.page.first_mark = self.mark_starts[session]
        self.page.last_mark = self.mark_starts[session + 1]
        if self.layouts[session] != self.layout:
            self._lay_out(self.layouts[session])

    def _lay_out(self, layout: int) -> None:
        """Point the page at a layout. It is kept out of `select`, where its views would slow every
        session.
        """
        self.layout = layout
        self.page.weights = self.slot_weights[layout]
        self.page.heaviest_first = self.heaviest_first[layout]
        self.page.rules = self.rules[layout, : 3 * self.rule_counts[layout]]
        self.page.searches = self.searches[layout]
        if self.page.has_seen:
            self.page.set_seen(self.seen[layout])

    def rank(self, gains: Any, edges: Any, totals: Any, shown: Any) -> None:
        """Add to `totals[block, meter]` what the sessions from each of `edges` up to the next yield.

        Unless `shown` is empty, it gets the item in each slot of each session in turn, or -1.
        """
        page = self.page
        written = 0
        page.gains = gains
        page.totals = totals
        with cython.nogil:
            for block in range(len(edges) - 1):
                page.first_total = block * len(gains)
                for session in range(edges[block], edges[block + 1]):
                    self.select(session)
                    score(page)
                    fill(page)
                    count(page, self.weights[session])
                    if self.surplus >= 0:
                        cell = page.first_total + self.surplus
                        page.totals[cell] += self.weights[session] * self._surplus()
                    for slot in range(page.slots if len(shown) else 0):
                        is_real = slot < page.shown and page.order[slot] < page.rows
                        shown[written + slot] = page.order[slot] if is_real else -1
                    written += page.slots

    def _surplus(self) -> float:
        surplus = 0.0
        for signal in range(self.page.signal_count + 2):
            weight = self.page.ranked_by[signal] - self.page.objective[signal]
            for slot in range(self.page.shown if weight else 0):
                item = self.page.order[slot]
                if item < self.page.rows:
                    surplus += weight * yield_of(self.page, item, signal, slot)
        return surplus

    def squares(self, gains: Any, sums: Any) -> None:
        """Add to `sums[meter]` the square of what each session yields. The objective is left out."""
        page = self.page
        page.gains = gains
        scratch: Any = np.zeros(len(gains))
        page.totals = scratch
        page.first_total = 0
        with cython.nogil:
            for session in range(len(self.sizes)):
                self.select(session)
                score(page)
                fill(page)
                count(page, 1.0)
                for entry in range(page.first_entry, page.last_entry):
                    meter = page.entry_meters[entry]
                    amount = page.totals[meter]
                    sums[meter] += self.weights[session] * amount * amount
                    page.totals[meter] = 0.0

    def moments(self, sums: Any) -> None:
        """Add up how large each meter's entries are in the heaviest slot, and how much they differ.

        The columns of `sums`: entries other than 0, their absolute values, sessions with an entry, the
        standard deviations within those sessions, and the sessions in which every item has an entry.
        """
        page = self.page
        # By meter, within one session: the number of entries, their sum and their sum of squares.
        tally = np.zeros((len(sums), 3))
        touched = np.zeros(len(sums), np.intc)
        for session in range(len(self.sizes)):
            self.select(session)
            found = 0
            heaviest = heaviest_weight(page)
            # The objective has no entries, so the `rows` numbers before the first stand in for them.
            for entry in range(
                page.first_entry - page.rows, page.last_entry if page.slots else -page.rows
            ):
                is_objective = entry < page.first_entry
                meter = 0 if is_objective else page.entry_meters[entry]
                item = page.first_entry - entry - 1 if is_objective else page.entry_items[entry]
                value = self._size_of(item, -1 if is_objective else page.signal_of[meter], heaviest)
                if tally[meter, 0] == 0:
                    touched[found] = meter
                    found = found + 1
                tally[meter, 0] += 1
                tally[meter, 1] += value
                tally[meter, 2] += value * value
                sums[meter, 0] += value != 0
                sums[meter, 1] += abs(value)
            for place in range(found):
                meter = touched[place]
                mean = tally[meter, 1] / tally[meter, 0]
                sums[meter, 2] += 1
                sums[meter, 3] += sqrt(max(0.0, tally[meter, 2] / tally[meter, 0] - mean * mean))
                sums[meter, 4] += tally[meter, 0] >= page.size
                tally[meter, 0] = tally[meter, 1] = tally[meter, 2] = 0.0

    def peaks(self, largest: Any) -> None:
        """Fill `largest[session, meter]` with the largest absolute entry.

        If there are more meters than columns, several share a column.
        """
        page = self.page
        for session in range(len(self.sizes)):
            self.select(session)
            for item in range(page.rows if page.slots else 0):
                largest[session, 0] = max(largest[session, 0], abs(self._size_of(item, -1, 1.0)))
            for entry in range(page.first_entry, page.last_entry if page.slots else 0):
                meter = page.entry_meters[entry]
                size = abs(self._size_of(page.entry_items[entry], page.signal_of[meter], 1.0))
                column = meter % largest.shape[1]
                largest[session, column] = max(largest[session, column], size)

    def _size_of(self, item: int, signal: int, scale: float) -> float:
        """What an item yields of a signal, or with -1 of the objective, in a slot of the weight `scale`.

        For a per-slot list it is the largest value.
        """
        count = self.page.signal_count
        most = 0.0
        if signal < 0:
            for signal in range(count + 2):
                weight = self.page.objective[signal]
                most += weight * self._size_of(item, signal, scale) if weight else 0.0
            return most
        if signal >= count:
            size = scale if (signal - count) % 2 == 0 else 1.0
            return size if signal < count + 2 else size * self.page.most_seen
        for slot in range(self.page.slots if list_of(self.page, item, signal) >= 0 else 0):
            value = yield_of(self.page, item, signal, slot)
            most = value if abs(value) > abs(most) else most
        return most + scale * self.page.signals[(self.page.first_row + item) * count + signal]


def scatter(
    session_of: Any, rows: Any, starts: Any, meter: int, cursors: Any, items: Any, meters: Any
) -> None:
    """Give each of `rows` an entry for a meter, at the next free place in its session's run."""
    for number in range(len(rows)):
        session = session_of[rows[number]]
        items[cursors[session]] = rows[number] - starts[session]
        meters[cursors[session]] = meter
        cursors[session] += 1
