"""How the store names a period, and how long it keeps that period open to corrections."""

from pacerank.plan.periods import DAY, Span


def period_name(period: Span) -> str:
    return f"ledger:{period.start!r}:{period.end!r}"


def span_of(name: str) -> Span:
    """The period whose start and end are the last two parts of this name."""
    return Span(*map(float, name.split(":")[-2:]))


def is_period(key: str) -> bool:
    return key.startswith("ledger:") and key.count(":") == 2


def kept_until(period: Span) -> float:
    """Until when a period's rows of the history are corrected."""
    return period.end + min(35 * DAY, 200 * period.seconds)
