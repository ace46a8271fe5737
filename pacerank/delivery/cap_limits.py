"""The most that hard caps let a floor reach, which the ledger tells without any forecast."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pacerank.delivery.progress import Progress
from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Condition, Filter, narrows
from pacerank.plan.periods import Calendar, Span


class Limit(NamedTuple):
    """Under this `cap`, a floor ends at `most` or less."""

    cap: Commitment
    most: float


class CapLimits:
    """The hard caps among some commitments, indexed so that thousands of floors can each find theirs."""

    def __init__(
        self, commitments: Iterable[Commitment], calendar: Calendar, progress: Progress
    ) -> None:
        self._calendar = calendar
        self._progress = progress
        self._caps: dict[tuple[str, str | None], list[Commitment]] = defaultdict(list)
        for cap in commitments:
            if cap.hard and progress.window(cap).holds(progress.now):
                for key in self._rarest_keys(cap.where):
                    self._caps[key].append(cap)

    def out_of_reach(self, floor: Commitment) -> Limit | None:
        """The tightest cap under which this floor cannot be kept, if there is one."""
        if not (self._caps and floor.measure == "total" and floor.at_least):
            return None
        limits = filter(None, (self._limit(floor, cap) for cap in self._caps_over(floor)))
        tightest = min(limits, key=lambda limit: limit.most, default=None)
        if tightest is None or tightest.most >= floor.at_least or floor.keeps(tightest.most):
            return None
        return tightest

    def _rarest_keys(self, where: Filter) -> list[tuple[str, str | None]]:
        """The values of one of its attributes. The members of a family differ in just one."""
        choices: list[list[tuple[str, str | None]]] = [
            [(key, None)] if isinstance(wanted, Condition) else [(key, text) for text in wanted]
            for key, wanted in where
        ]
        return min(choices, key=lambda keys: sum(len(self._caps[k]) for k in keys), default=[])

    def _caps_over(self, floor: Commitment) -> Iterator[Commitment]:
        """Those that count all of its items, wherever and whenever it counts them."""
        for key, wanted in floor.where:
            texts = () if isinstance(wanted, Condition) else wanted[:1]
            for cap in (cap for text in (None, *texts) for cap in self._caps.get((key, text), ())):
                is_within = narrows(floor.where, cap.where) and narrows(floor.when, cap.when)
                if is_within and cap.hours in (None, floor.hours) and cap.account != floor.account:
                    yield cap

    def _limit(self, floor: Commitment, cap: Commitment) -> Limit | None:
        progress = self._progress
        end = progress.window(floor).end
        if cap.flight and cap.flight.end < end:
            return None
        bound = cap.at_most or 0.0
        room = max(0.0, bound - progress.delivered(cap))
        room += bound * self._periods_in(cap, Span(progress.window(cap).end, end))
        counts_alike = (cap.signal, cap.of, cap.count) == (floor.signal, floor.of, floor.count)
        # Else it tells only by shutting the items out, and even then late events may still come.
        if not counts_alike and (room or floor.count == "observed"):
            return None
        return Limit(cap, progress.delivered(floor) + room)

    def _periods_in(self, cap: Commitment, later: Span) -> int:
        """How many of its periods begin in a span that starts with one."""
        if later.seconds <= 0:
            return 0
        calendar = cap.calendar or self._calendar
        last = calendar.period_at(later.end - 1e-3)
        return round((last.start - later.start) / calendar.seconds) + 1
