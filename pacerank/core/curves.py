"""Price curves: how much a meter would get if its gain alone were set to each of several levels.

A *row* is one such curve. A session with no rules and no per-slot lists is sorted once. A gain
moves only the items that count toward its meter, so each level costs one merge of those with the
best of the other items. Any other session is ranked anew at each level.

So is a session with a price on what is seen, unless that is the only such price and is the one
being varied. `SeenMerge` handles that case.
"""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from math import nan as NAN

    from pacerank.core.count import count
    from pacerank.core.fill import fill
    from pacerank.core.passes import Pass
    from pacerank.core.score import list_of, score
    from pacerank.core.seen_merge import SeenMerge
    from pacerank.core.sort import best_first

# How a row's amount is found in one session.
_BY_RANKING = 0
_BY_MERGING = 1
_BY_SEEN_MERGE = 2


class Tracer:
    """Works out the curves of some meters over a pass's sessions.

    Row r is the meter `meters[r]`, whose gain takes the values `levels[r]` in turn. Those must only
    rise or only fall. `squares[row, level]` adds up the square of each session's amount.
    """

    def __init__(
        self, sessions: "Pass", gains: Any, meters: Any, levels: Any, squares: Any
    ) -> None:
        self.sessions = sessions
        self.page = self.sessions.page
        self.levels = levels
        self.squares = squares
        self.amounts = squares
        self.gains = self.page.gains = gains.copy()
        self.page.totals = gains * 0
        # A linked list of each meter's rows, which ends in -1.
        first_row = [-1] * len(gains)
        next_row = []
        for row, meter in enumerate(meters.tolist()):
            next_row.append(first_row[meter])
            first_row[meter] = row
        self.first_row = np.array(first_row, np.intc)
        self.next_row = np.array(next_row, np.intc)
        room = len(self.page.scores)
        doubles: Any = np.zeros((5, room))
        # By item, `moved` and `moved_flats` are its score and its flat at the level being tried,
        # and `values` is its value of the meter's signal. `weights` are the slots', heaviest first.
        self.weights, self.values, self.moved, self.moved_flats, self.best = doubles
        integers: Any = np.zeros((5, room), np.intc)
        self.members, self.rest, self.merged, self.is_member, self.shown = integers
        self.taken = np.zeros(room * self.sessions.slot_weights.shape[1], np.uint8)
        self.member_count = self.others = 0
        self.is_flat = False
        self.seen_merge = SeenMerge(self.page)

    def trace(self, edges: Any, amounts: Any) -> None:
        """Add to `amounts[block, row, level]` the sessions from each of `edges` up to the next."""
        with cython.nogil:
            for block in range(len(edges) - 1):
                self.amounts = amounts[block]
                for session in range(edges[block], edges[block + 1]):
                    self.sessions.select(session)
                    if self.page.slots:
                        self._trace_session(self.sessions.weights[session])

    def _trace_session(self, weight: float) -> int:
        is_plain = self._is_plain()
        seen_prices = self._seen_prices()
        is_sorted = False
        last = self.page.first_entry
        while last < self.page.last_entry:  # a meter's entries are adjacent
            first = last
            meter = self.page.entry_meters[first]
            while last < self.page.last_entry and self.page.entry_meters[last] == meter:
                last += 1
            if self.first_row[meter] < 0:
                continue
            by_seen = self._goes_by_seen(meter)
            other_seen_prices = seen_prices - (by_seen and self.gains[meter] != 0)
            way = _BY_RANKING
            if is_plain and not other_seen_prices and self.page.entry_items[first] < self.page.rows:
                way = _BY_SEEN_MERGE if by_seen else _BY_MERGING
            if way == _BY_SEEN_MERGE:
                score(self.page)
                way = _BY_RANKING if self.page.has_flats else way
            if way == _BY_SEEN_MERGE:
                self.seen_merge.set_apart(first, last, self.page.signal_of[meter])
            elif way == _BY_MERGING:
                if not is_sorted:
                    self._sort_session()
                self._set_apart(first, last, self.page.signal_of[meter])
            is_sorted = way == _BY_MERGING  # the other ways overwrite the sorted order
            self._trace_meter(meter, way, weight)
        return 0

    def _trace_meter(self, meter: int, way: int, weight: float) -> int:
        gain = self.gains[meter]
        last_level = self.levels.shape[1] - 1
        row = self.first_row[meter]
        while row >= 0:
            # Turn -1 finds the amount at the last level. A curve is monotone, so once it has
            # reached that amount, the levels that remain need no work.
            amount = 0.0
            last_amount = NAN
            for turn in range(-1, last_level + 1):
                level = self.levels[row, last_level if turn < 0 else turn]
                if amount != last_amount or (turn == 0 and last_level):
                    if way == _BY_MERGING:
                        amount = self._by_merging(level - gain)
                    elif way == _BY_SEEN_MERGE:
                        amount = self.seen_merge.amount_at(level)
                    else:
                        amount = self._by_ranking(meter, level)
                if turn < 0:
                    last_amount = amount
                elif amount:
                    self.amounts[row, turn] += weight * amount
                    self.squares[row, turn] += weight * amount * amount
            row = self.next_row[row]
        self.gains[meter] = gain
        return 0

    def _goes_by_seen(self, meter: int) -> bool:
        """Whether the meter counts what is seen, on a page where some slot may go unseen."""
        return not self.page.sees_all and self.page.signal_of[meter] >= self.page.signal_count + 2

    def _seen_prices(self) -> int:
        """How many of the session's meters count what is seen and have a gain."""
        if self.page.sees_all:
            return 0
        found = previous = 0
        for entry in range(self.page.first_entry, self.page.last_entry):
            meter = self.page.entry_meters[entry]
            found += meter != previous and self.gains[meter] != 0 and self._goes_by_seen(meter)
            previous = meter
        return found

    def _is_plain(self) -> bool:
        """Whether the session has no marks and no per-slot lists, and is filled exactly."""
        is_plain = self.page.first_mark == self.page.last_mark and not self.page.greedy
        for item in range(self.page.rows if self.page.has_lists else 0):
            for signal in range(self.page.signal_count):
                is_plain &= list_of(self.page, item, signal) < 0
        return is_plain

    def _sort_session(self) -> None:
        """Rank all items in `page.ranked`, and put the best page in `shown`, heaviest slot first."""
        score(self.page)
        size = self.page.size
        filled = 0
        # Three pages of items are enough unless a meter has more than two pages of members.
        # `_set_apart` then sorts them all.
        wanted = size if self.page.needs_matrix else min(size, 3 * self.page.slots)
        best_first(self.page, self.page.scores, size, wanted, self.page.ranked)
        for place in range(len(self.page.heaviest_first)):
            if self.page.heaviest_first[place] < self.page.slots:
                self.weights[filled] = self.page.weights[self.page.heaviest_first[place]]
                filled = filled + 1
        for item in range(size):
            self.moved[item] = self.page.scores[item]
            self.moved_flats[item] = self.page.flats[item]
            self.is_member[item] = False
            self.shown[item] = self.page.ranked[item]
        self.member_count = 0
        if self.page.needs_matrix:
            self._choose(self.shown, size)

    def _set_apart(self, first: int, last: int, signal: int) -> None:
        """Split the items into the `members`, which count toward a meter, and the `rest`.

        `rest` holds only the best page without the members, since no gain of this meter can bring
        any other item onto the page.
        """
        for place in range(self.member_count):
            item = self.members[place]
            self.moved[item] = self.page.scores[item]
            self.moved_flats[item] = self.page.flats[item]
            self.is_member[item] = False
        count = self.page.signal_count
        size = self.page.size
        slots = self.page.slots
        self.member_count = last - first
        self.others = 0
        # Whether the meter counts impressions, seen or not, which are the same in any slot.
        self.is_flat = signal > count and (signal - count) % 2 == 1
        for place in range(self.member_count):
            item = self.members[place] = self.page.entry_items[first + place]
            cell = (self.page.first_row + item) * count + signal
            self.values[item] = self.page.signals[cell] if signal < count else 1.0
            self.is_member[item] = True
        is_moved = not self.page.needs_matrix
        for place in range(slots if self.page.needs_matrix else 0):
            is_moved |= self.is_member[self.shown[place]]
        if self.member_count > 2 * slots and size > 3 * slots and not self.page.needs_matrix:
            best_first(self.page, self.page.scores, size, size, self.page.ranked)
        for place in range(size if is_moved else slots):
            item = self.page.ranked[place] if is_moved else self.shown[place]
            self.rest[self.others] = item
            self.others += not self.is_member[item]
            if self.others == slots and not self.page.needs_matrix:
                break
        if self.others > slots:
            self._choose(self.rest, self.others)
            self.others = slots

    def _by_ranking(self, meter: int, gain: float) -> float:
        """What a meter gets at this gain, found by ranking the whole page anew."""
        self.gains[meter] = gain
        self.page.totals[meter] = 0.0
        score(self.page)
        fill(self.page)
        count(self.page, 1.0)
        return self.page.totals[meter]

    def _by_merging(self, step: float) -> float:
        """What the members get if their meter's gain moves by a step."""
        slots = self.page.slots
        member_count = self.member_count
        needs_choice = self.is_flat or self.page.needs_matrix
        sorted_count = member_count if needs_choice else min(member_count, slots)
        # An insertion sort, which is quick since the last level left them nearly in order.
        for turn in range(member_count):
            item = self.members[turn]
            place = min(turn, sorted_count - 1)
            if self.is_flat:
                self.moved_flats[item] = self.page.flats[item] + step
            else:
                self.moved[item] = self.page.scores[item] + step * self.values[item]
            if turn > place:
                if not self._ahead(item, self.members[place]):
                    continue
                self.members[turn] = self.members[place]
            while place > 0 and self._ahead(item, self.members[place - 1]):
                self.members[place] = self.members[place - 1]
                place = place - 1
            self.members[place] = item
        amount = 0.0
        other = 0
        for turn in range(sorted_count):
            item = self.members[turn]
            if (
                not needs_choice
                and self.others == slots
                and self._ahead(self.rest[slots - 1 - turn], item)
            ):
                break
            while other < self.others and self._ahead(self.rest[other], item):
                self.merged[turn + other] = self.rest[other]
                other = other + 1
            self.merged[turn + other] = item
            if turn + other < slots:
                amount += self.values[item] * self.weights[turn + other]
        if not needs_choice:
            return amount
        for place in range(other, self.others):
            self.merged[member_count + place] = self.rest[place]
        self._choose(self.merged, member_count + self.others)
        amount = 0.0
        for place in range(slots):
            item = self.merged[place]
            if self.is_member[item]:
                amount += self.values[item] * (1.0 if self.is_flat else self.weights[place])
        return amount

    def _ahead(self, item: int, other: int) -> bool:
        item_score = self.moved[item]
        other_score = self.moved[other]
        return item_score > other_score or (item_score == other_score and item < other)

    def _choose(self, items: Any, count: int) -> None:
        """Of `items`, which are in order of score, bring to the front those that make the best page.

        An item adds its flat gain in any slot. Whichever items are shown take the slots in order of
        score, so this is a dynamic program: `best[n]` is the most that n slots can earn from the
        items so far.
        """
        slots = self.page.slots
        self.best[0] = 0.0
        for turn in range(count):
            item_score = self.moved[items[turn]]
            flat = self.moved_flats[items[turn]]
            for slot in range(min(turn, slots - 1), max(0, slots - count + turn) - 1, -1):
                earned = self.best[slot] + item_score * self.weights[slot] + flat
                self.taken[turn * slots + slot] = slot == turn or earned > self.best[slot + 1]
                if self.taken[turn * slots + slot]:
                    self.best[slot + 1] = earned
        slot = slots - 1
        for turn in range(count - 1, -1, -1):
            if slot >= 0 and self.taken[turn * slots + slot]:
                self.page.before[slot] = items[turn]
                slot = slot - 1
        for slot in range(slots):
            items[slot] = self.page.before[slot]
