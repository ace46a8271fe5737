"""Recovers terms from the history's rows, for the time before the oldest plan in the store.

A stint whose terms are None marks the time at which the account left the plan. A row has
`removed_at` if an edit ended it early, and `covers` if it counts only some spans of its window.
"""

from collections.abc import Iterable
from decimal import Decimal

from pacerank.billing.terms import Stint, Terms, decimal_text
from pacerank.delivery.history import ClosedWindow, Result
from pacerank.plan.periods import DAY, NAMED_PERIODS, calendar_of


def stints_before(time: float, windows: Iterable[ClosedWindow]) -> dict[str, list[Stint]]:
    """Each account's stints, from the rows with a rate that had closed by `time`."""
    rows: dict[str, list[tuple[float, float, Terms]]] = {}
    for window in windows:
        period = None if window.is_flight else _period_of(window)
        for result in window.results:
            end = result.removed_at or window.end
            if result.rate is not None and end <= time:
                start = result.covers[0].start if result.covers else window.start
                terms = _terms_of(result, window, period)
                rows.setdefault(result.account, []).append((start, end, terms))
    return {
        account: _stints(sorted(account_rows, key=lambda row: row[:2]))
        for account, account_rows in rows.items()
    }


def _stints(rows: list[tuple[float, float, Terms]]) -> list[Stint]:
    """Rows that follow each other on the same terms make one stint."""
    stints: list[Stint] = []
    for start, end, terms in rows:
        if stints and stints[-1].time >= start:  # the account stayed in the plan between the rows
            start = stints.pop().time
        if not stints or stints[-1].terms != terms:
            stints.append(Stint(start, terms, since=start))
        stints.append(Stint(end, None))
    return stints


def _terms_of(result: Result, window: ClosedWindow, period: str | None) -> Terms:
    return Terms(
        name=result.name,
        signal=result.signal,
        timezone=window.timezone,
        period=period,
        flight=None if period else window.span,
        id=result.id,
        customer=result.customer,
        count=result.count,
        has_values=result.listed is not None,
        at_least=result.at_least,
        at_most=result.at_most,
        paused=result.excuse == "paused",
        currency=result.currency,
        rate=decimal_text(Decimal(result.rate or 0)),
        per=decimal_text(Decimal(result.per or 1)),
    )


def _period_of(window: ClosedWindow) -> str:
    """Work out from a window's span which period it is of, since a row does not say.

    A change of the clocks can make it an hour longer or shorter.
    """
    seconds = window.span.seconds
    lengths = [
        f"{length:f}s" for length in (seconds, seconds + 3600, seconds - 3600) if length >= 1
    ]
    whole_days = [f"{round(seconds / DAY)}d"] if seconds > DAY else []
    for period in (*NAMED_PERIODS, *whole_days, *lengths):
        if calendar_of(period, window.zone).period_at(window.start) == window.span:
            return period
    return lengths[0]
