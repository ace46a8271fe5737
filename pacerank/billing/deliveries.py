"""The deliveries that billing works from: how much went to an account between two times.

The ledger's stretches say that, but they are merged into coarser ones as they age. The history
keeps the sum of each ended period or flight. So old deliveries come from the history's rows, and
the ledger is used only to split a row by time.

A row is a commitment's `Result` in one window. Under `each`, that is split into one for each value.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TypeAlias

from msgspec import Struct

from pacerank.delivery.history import ClosedWindow, Result
from pacerank.delivery.stretches import Stretch
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.periods import DAY, HOUR, Span

_FIRST = attrgetter("first")
# A row that is longer than this is always split, so that an invoice can end within it. The hour
# allows for the day on which clocks go back.
_LONGEST_WHOLE = DAY + HOUR


class Delivery(Struct, array_like=True, omit_defaults=True, gc=False):
    """The `amount` that was delivered from the time `first` to the time `last`, both included.

    `base` is the denominator of a share, or else the number of sessions. `carried` is what the
    previous period had added to the floor of the delivery's period.
    """

    first: float
    last: float
    amount: float
    base: float = 0.0
    carried: float = 0.0


# By account. Under `each`, a value has the account "<the whole deal's account>[<value>]".
Deliveries: TypeAlias = dict[str, list[Delivery]]


class LedgerView:
    """Some of the ledger's stretches, to be read account by account."""

    def __init__(self, read: Callable[[], Iterable[Stretch]]) -> None:
        self._read = read

    def deliveries(
        self, account: str, measure: str, count: str, spans: Sequence[Span]
    ) -> list[Delivery]:
        """An account's deliveries that begin in one of the spans.

        A stretch that has sessions and no delivery gives a delivery of 0.
        """
        column = "observed" if count == "observed" else "amount"
        key = f"{account}:{column}"
        base_key = f"{account}:sessions"
        if measure == "share":
            base_key = f"{account}:{'observed_base' if count == 'observed' else 'base'}"
        stretches = self._stretches
        if len(account) > ACCOUNT_LENGTH:
            stretches = self._by_value[account[:ACCOUNT_LENGTH]][account]
        found = []
        for span in spans:
            first = bisect_left(stretches, span.start, key=_FIRST)
            last = bisect_left(stretches, span.end, key=_FIRST)
            for stretch in stretches[first:last]:
                sums = stretch.sums
                if key in sums or base_key in sums:
                    base = sums.get(base_key, 0.0)
                    found.append(Delivery(stretch.first, stretch.last, sums.get(key, 0.0), base))
        return found

    def values_of(self, family: str) -> list[str]:
        """The accounts of the values of a commitment with `each`, whose own account is `family`."""
        return sorted(self._by_value[family])

    @cached_property
    def _stretches(self) -> list[Stretch]:
        return sorted(self._read(), key=_FIRST)

    @cached_property
    def _by_value(self) -> dict[str, dict[str, list[Stretch]]]:
        """The stretches with sums for each value of `each`, by the deal's account and then its own.

        This index is needed because one commitment may have thousands of values.
        """
        found: dict[str, dict[str, list[Stretch]]] = defaultdict(lambda: defaultdict(list))
        for stretch in self._stretches:
            value_keys = filter(_is_of_value, stretch.sums)
            for account in {key[: key.rindex("]") + 1] for key in value_keys}:
                found[account[:ACCOUNT_LENGTH]][account].append(stretch)
        return found


def covers_of(result: Result, window: ClosedWindow) -> Sequence[Span]:
    """The spans of time whose deliveries a result adds up."""
    return result.covers or (window.span,)


def deliveries_in(
    window: ClosedWindow, ledger: LedgerView, cuts: Mapping[str, Collection[float]]
) -> Deliveries:
    """The deliveries in a closed window's rows, for the accounts in `cuts`.

    `cuts` has the times at which each account's delivery must be split.
    """
    found: Deliveries = {}
    for result in window.results:
        times = cuts.get(result.account)
        if times is None:
            continue
        covers = covers_of(result, window)
        reach = Span(covers[0].start, covers[-1].end)
        is_split = reach.seconds > _LONGEST_WHOLE or any(
            reach.start < time < reach.end for time in times
        )
        for row in _rows_of(result, window):
            whole = _whole(row, reach)
            if is_split:
                parts = ledger.deliveries(row.account, row.measure, row.count, covers)
                found[row.account] = _split(whole, parts)
            else:
                found[row.account] = [whole]
    return found


def _rows_of(result: Result, window: ClosedWindow) -> Iterator[Result]:
    if result.listed is None:  # the commitment has no `each`
        rows: Iterable[Result] = [result]
    else:
        values = window.values.get(result.account, {})
        rows = (result.member(value, sums) for value, sums in values.items())
    return filter(Result.is_shown, rows)


def _whole(row: Result, reach: Span) -> Delivery:
    """A row of the history as a single delivery."""
    sums = row.sums
    is_observed = row.count == "observed"
    amount = sums.observed if is_observed else sums.amount
    base = sums.observed_base if is_observed else sums.base
    # A row has an `excuse` if it was promised nothing, as when it was paused throughout.
    carried = 0.0 if row.excuse else sums.carried
    return Delivery(reach.start, math.nextafter(reach.end, -math.inf), amount, base, carried)


def _split(whole: Delivery, parts: list[Delivery]) -> list[Delivery]:
    """Split a row's delivery by the ledger's `parts`, keeping the row's total.

    The parts may not add up to that total, since the ledger may have merged some of them with other
    times, or lost them. What is missing then becomes one more delivery, over the row's whole time.
    If the parts come to more than the total, the row stays whole.
    """
    for candidates in (parts, [part for part in parts if part.last <= whole.last]):
        if candidates and _is_close(math.fsum(part.amount for part in candidates), whole.amount):
            return _carrying(candidates, whole.carried)
    inside = [part for part in parts if part.last <= whole.last]
    rest = whole.amount - math.fsum(part.amount for part in inside)
    if not inside or rest < 0:
        return [whole]
    base = max(0.0, whole.base - math.fsum(part.base for part in inside))
    return _carrying([Delivery(whole.first, whole.last, rest, base), *inside], whole.carried)


def _carrying(parts: list[Delivery], carried: float) -> list[Delivery]:
    return [Delivery(part.first, part.last, part.amount, part.base, carried) for part in parts]


def _is_close(one: float, other: float) -> bool:
    """Whether two sums agree but for the last digits, which depend on the order of adding."""
    return math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-9)


def _is_of_value(key: str) -> bool:
    return key[ACCOUNT_LENGTH : ACCOUNT_LENGTH + 1] == "[" and "]" in key
