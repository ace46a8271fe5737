"""Warns of mistakes in a plan's dates and shares that can be found without any traffic."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime

from pacerank.errors import listed, quoted
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan


def calendar_warnings(plan: Plan, edited: Collection[str], now: float) -> Iterator[str]:
    """Warn of ended flights and oversold shares among the commitments that were `edited`."""
    for commitment in (stated for stated in plan.stated if stated.name in edited):
        if commitment.flight and commitment.flight.end <= now:
            day = datetime.fromtimestamp(commitment.flight.end, plan.calendar.zone).date()
            yield f"The flight of {quoted(commitment.name)} ended on {day}, so nothing more counts toward it."
    for shares in _shares_of_one_whole(plan):
        yield from _oversold(plan, shares, edited, now)


def _shares_of_one_whole(plan: Plan) -> Iterator[list[Commitment]]:
    """Groups of floors on shares that compete for the same whole.

    The floors of a group count one signal in the same sessions, and select items by one attribute.
    """
    groups: dict[object, list[Commitment]] = defaultdict(list)
    for floor in plan.stated:
        if (
            floor.measure == "share"
            and floor.at_least
            and not floor.paused
            and len(floor.where) == 1
        ):
            attribute, wanted = floor.where[0]
            if isinstance(wanted, tuple) and not floor.each:
                groups[floor.signal, floor.when, floor.hours, attribute].append(floor)
    return (group for group in groups.values() if len(group) > 1)


def _oversold(
    plan: Plan, shares: list[Commitment], edited: Collection[str], now: float
) -> Iterator[str]:
    """Warn where floors on shares add up to more than the whole.

    A share over a flight can be made up on the flight's other days. So within each span between the
    flights' edges, a share needs only what it could not get outside that span.
    """
    flights = {
        share.name: (share.flight or Span(now, NO_END)).within(Span(now, NO_END))
        for share in shares
    }
    spans = {span for span in flights.values() if span.seconds > 0}
    # The overlaps of flights are checked too. Only 50 are paired, which bounds the work.
    compared = list(spans)[:50]
    spans |= {one.within(other) for one in compared for other in compared if one.overlap(other)}
    warned_of: set[str] = set()
    for span in sorted(spans):
        owed = dict[str, float]()
        values = set[str]()
        for share in shares:
            inside = flights[share.name].overlap(span)
            wanted = set(share.where[0][1])  # type: ignore[arg-type]
            whole = share.whole_flight.seconds if share.whole_flight else inside
            # A share of 100% for one second counts as 1. The promise is at_least × whole, of which
            # the flight's time outside the span could give at most whole − inside.
            need = (share.at_least or 0.0) * whole - (whole - inside)
            # Shares that name the same value can be kept by the same items, so only one is added.
            if need > 0 and values.isdisjoint(wanted):
                owed[share.name] = need / span.seconds
                values = values | wanted
        is_news = not owed.keys().isdisjoint(edited) and not warned_of >= owed.keys()
        if sum(owed.values()) > 1 + 1e-9 and is_news:
            first, last = (
                datetime.fromtimestamp(time, plan.calendar.zone).date()
                for time in (span.start, span.end - 1e-3)
            )
            days = f"from {first} on" if span.end == NO_END else f"from {first} to {last}"
            warned_of |= owed.keys()
            yield (
                f"The shares of {listed([*map(quoted, owed)])} are overbooked {days}. They add up to "
                f"{sum(owed.values()):.0%}, so they cannot all be kept unless items count toward several."
            )
