"""What is wrong with a plan's dates and shares, which needs no traffic to tell."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime

from pacerank.errors import listed, quoted
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan


def calendar_warnings(plan: Plan, edited: Collection[str], now: float) -> Iterator[str]:
    """Of the commitments that were added or changed."""
    for commitment in (own for own in plan.stated if own.name in edited):
        if commitment.flight and commitment.flight.end <= now:
            day = datetime.fromtimestamp(commitment.flight.end, plan.calendar.zone).date()
            yield f"The flight of {quoted(commitment.name)} ended on {day}, so nothing more counts toward it."
    for shares in _shares_of_one_whole(plan):
        yield from _oversold(plan, shares, edited, now)


def _shares_of_one_whole(plan: Plan) -> Iterator[list[Commitment]]:
    """Floors on shares of one signal in the same sessions, each for one value of the same attribute."""
    groups: dict[object, list[Commitment]] = defaultdict(list)
    for own in plan.stated:
        if own.measure == "share" and own.at_least and not own.paused and len(own.where) == 1:
            attribute, wanted = own.where[0]
            if isinstance(wanted, tuple) and not own.each:
                groups[own.signal, own.when, own.hours, attribute].append(own)
    return (group for group in groups.values() if len(group) > 1)


def _oversold(
    plan: Plan, shares: list[Commitment], edited: Collection[str], now: float
) -> Iterator[str]:
    """A share over a flight may be made up on its other days, so each span between flights' edges is
    charged only what cannot be had outside it."""
    flights = {
        own.name: (own.flight or Span(now, NO_END)).within(Span(now, NO_END)) for own in shares
    }
    spans = {span for span in flights.values() if span.seconds > 0}
    spans |= {a.within(b) for a in list(spans)[:50] for b in list(spans)[:50] if a.overlap(b)}
    told: set[str] = set()
    for span in sorted(spans):
        owed = dict[str, float]()
        values = set[str]()
        for own in shares:
            inside, wanted = flights[own.name].overlap(span), set(own.where[0][1])  # type: ignore[arg-type]
            whole = own.whole_flight.seconds if own.whole_flight else inside
            if (need := (own.at_least or 0.0) * whole - (whole - inside)) > 0 and values.isdisjoint(
                wanted
            ):
                owed[own.name] = need / span.seconds
                values = values | wanted
        if sum(owed.values()) > 1 + 1e-9 and not (
            owed.keys().isdisjoint(edited) or told >= owed.keys()
        ):
            first, last = (
                datetime.fromtimestamp(t, plan.calendar.zone).date()
                for t in (span.start, span.end - 1e-3)
            )
            days = f"from {first} on" if span.end == NO_END else f"from {first} to {last}"
            told |= owed.keys()
            yield (
                f"The shares of {listed([*map(quoted, owed)])} are overbooked {days}. They add up to "
                f"{sum(owed.values()):.0%}, so they cannot all be kept unless items count toward several."
            )
