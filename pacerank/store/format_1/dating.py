"""Give the sums in the books their times, so that they can be read as stretches."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from zoneinfo import ZoneInfo

from pacerank.delivery.stretches import (
    Book,
    Stretch,
    owner_of,
)
from pacerank.plan.booking import Filing
from pacerank.plan.periods import Span, calendar_of
from pacerank.plan.plan import Plan
from pacerank.store.format_1.entries import (
    RUNNING,
    Entries,
    Entry,
    entries_of,
    filing,
)
from pacerank.store.period_names import span_of
from pacerank.store.sheets import CLAIM_LASTS


def stretches_of(
    books: Entries, plans: Iterable[Plan], for_periods: bool = False
) -> tuple[list[Stretch], list[Stretch]]:
    """The stretches that the books say were delivered, and those that are held as allowances.

    The last of `plans` is the one in force. In format 1, an edit copied a commitment's sums to its
    new book, and an observed commitment was entered in two books. To count nothing twice, an
    account is read only from the books that its filings name. `for_periods` is for the rows of
    periods. A commitment that is now a flight, and has no earlier filing on record, is then read
    from the periods' books, since it may have had periods before an earlier release's edit.
    """
    if not books:
        return [], []
    filings: dict[str, tuple[Filing, ...]] = {}
    on_own_term: dict[str, bool] = {}
    refiled: dict[str, float] = {}
    for plan in plans:
        for account, booking in plan.lineage.bookings.items():
            if booking.filed:
                refiled[account] = booking.refiled_at
                filings[account] = booking.filed
        for commitment in plan.commitments:
            if not (for_periods and commitment.whole_flight and not commitment.booking.filed):
                filings[commitment.shared_account] = (
                    *commitment.booking.filed,
                    filing(plan, commitment),
                )
                on_own_term[commitment.shared_account] = bool(
                    commitment.calendar or commitment.flight
                )
    delivered = list[Stretch]()
    held = list[Stretch]()
    for name, book in books.items():
        for entry in entries_of(book):
            sums: dict[str, Book] = defaultdict(dict)
            for key, value in entry.sums.items():
                sums[owner_of(key)][key] = value
            dated: dict[tuple[bool, Span], Book] = defaultdict(dict)
            # The sum of finished entries has no stamp, but its `members` have times.
            written = entry.stamp or max(entry.members.values(), default=math.inf)
            for account, account_sums in sums.items():
                filed = filings.get(account, ())
                span = _flight_in(filed) if name == RUNNING else span_of(name)
                until = written if entry.stamp else min(written, refiled.get(account, math.inf))
                if not span:
                    continue
                when = _date(name, entry, span, until, filed, on_own_term.get(account))
                if not when:
                    continue
                # A key that ends in `:held` is an allowance of a hard cap, which its writer could
                # spend for `CLAIM_LASTS` seconds after its last write.
                spent = Span(span.start, _last_in(span, until + CLAIM_LASTS))
                for key, value in account_sums.items():
                    is_claim = key.endswith(":held")
                    # A key that ends in `:carried` is carry-over, which is no delivery.
                    if not key.endswith(":carried"):
                        dated[is_claim, spent if is_claim else when][key] = value
            for (is_claim, when), dated_sums in dated.items():
                (held if is_claim else delivered).append(Stretch(*when, dated_sums))
    return delivered, held


def _flight_in(filed: Iterable[Filing]) -> Span | None:
    return next((span for span in filed if isinstance(span, Span)), None)


def _date(
    book: str,
    entry: Entry,
    span: Span,
    until: float,
    filed: tuple[Filing, ...],
    on_own_term: bool | None,
) -> Span | None:
    """The first and last time of an account's sums in an entry, or None if they do not count there.

    `until` is the latest time that they can be from. `on_own_term` says that the commitment has a
    period or a flight of its own.
    """
    if book == RUNNING or not filed or any(_is_period_of(filing, span) for filing in filed):
        first = entry.first or span.start
        return Span(first, max(first, _last_in(span, until)))
    # The plan's period was changed. An entry then counted in the period of its first session.
    return Span(entry.first, entry.first) if entry.first and not on_own_term else None


def _last_in(span: Span, until: float) -> float:
    """The last instant of the span that is not after `until`, and at least its start."""
    return max(span.start, min(until, math.nextafter(span.end, -math.inf)))


@lru_cache(maxsize=4096)
def _is_period_of(filed: Filing, span: Span) -> bool:
    if isinstance(filed, Span):
        return False
    period, _, zone = filed.partition("@")
    return calendar_of(period, ZoneInfo(zone)).period_at((span.start + span.end) / 2) == span
