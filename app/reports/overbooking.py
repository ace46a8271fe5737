"""The preview's view of the bookings: which promises an edit makes unlikely, and which it overlaps."""

from collections.abc import Iterator, Set

from app.reports.forecast import live_evidence
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.steering import unsteered_note
from pacerank.errors import listed, quoted
from pacerank.pacing.availability import Items, overlap_warnings
from pacerank.pacing.bookings import Bookings, Evidence, days_judged
from pacerank.pacing.goals import FARTHEST
from pacerank.pacing.overbooking import Shortfall, shortfalls
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import NO_END, Span
from pacerank.plan.plan import Plan
from pacerank.sessions.table import TableBuilder
from pacerank.store.store import Store

_MOST_SEASONS = 4  # each takes a forward plan of its own
_MOST_COMPARED = 50  # edited deals, each with all the others


def booking_warnings(
    store: Store,
    old: Plan | None,
    new: Plan,
    edited: Set[str],
    told: Set[str],
    evidence: Evidence | None,
    now: float,
) -> Iterator[PlanWarning]:
    """Warn of the promises that an edit makes unlikely, and of deals that overlap.

    The names in `told` have already had a warning about their supply.
    """
    running = [c for c in new.stated if not c.paused and (not c.flight or c.flight.end > now)]
    floors = [deal for deal in running if deal.name in edited and deal.at_least]
    if evidence is None:
        yield from _unchecked(floors, "against the traffic, since no pages have been logged yet")
        yield from _shadow_warnings(old, new)
    elif running:
        # An edit of the plan's own keys, such as its traffic or its arms, bears on every deal.
        is_general = old is None or new.stating(old.stated) != old or not edited
        deals = [deal for deal in running if is_general or deal.name in edited]
        seasons = _seasons(new, deals, now)
        for days, _ in seasons[:_MOST_SEASONS]:
            for short in _new_shortfalls(store, old, new, edited, evidence, days):
                if short.rivals or short.name not in told:
                    yield PlanWarning(f"{short.text(new)} {evidence.basis}")
        for _, later in seasons[_MOST_SEASONS:]:
            yield from _unchecked(later, "for overbooking, since this edit spans too many dates")
        if new.max_cost is not None:
            yield from _unchecked(floors, "against max_cost, which only a quote allows for")
    items = Items(evidence.table if evidence else TableBuilder().build())
    for deal in floors[:_MOST_COMPARED]:
        yield from map(PlanWarning, overlap_warnings(new, deal, items, now))
    yield from _unchecked(
        floors[_MOST_COMPARED:], "for overlaps, since this edit has too many deals"
    )


def _seasons(
    plan: Plan, deals: list[Commitment], now: float
) -> list[tuple[Span, list[Commitment]]]:
    """The days by which these deals are judged, however far away, in spans of about a quarter."""
    seasons: list[tuple[Span, list[Commitment]]] = []
    for deal in sorted(deals, key=lambda deal: days_judged(plan, deal, now)):
        days = days_judged(plan, deal, now)
        known = (entry.span.end for entry in plan.traffic.entries)
        if (
            not deal.flight or deal.flight.end >= NO_END
        ):  # a known day may starve one of its periods
            days = Span(days.start, max(days.end, min(max(known, default=now), now + FARTHEST)))
        members: list[Commitment] = []
        if seasons and days.start < seasons[-1][0].start + FARTHEST:
            earlier, members = seasons.pop()
            days = Span(earlier.start, max(earlier.end, days.end))
        members.append(deal)
        seasons.append((days, members))
    return seasons


def _new_shortfalls(
    store: Store, old: Plan | None, new: Plan, edited: Set[str], evidence: Evidence, days: Span
) -> list[Shortfall]:
    """The shortfalls of the edited deals, and those of other deals that the edit brings about."""
    found = list(shortfalls(Bookings(new, evidence, days)))
    if not old or not old.commitments or all(short.name in edited for short in found):
        return found
    earlier = live_evidence(store, old, evidence.table, evidence.forecast.now)
    before = {short.name: short.windows for short in shortfalls(Bookings(old, earlier, days))}
    return [
        short
        for short in found
        if short.name in edited or not set(short.windows) <= set(before.get(short.name, ()))
    ]


def _unchecked(deals: list[Commitment], why: str) -> Iterator[PlanWarning]:
    if deals:
        names = listed([quoted(deal.name) for deal in deals])
        yield PlanWarning(f"{names} could not be checked {why}.")


def _shadow_warnings(old: Plan | None, new: Plan) -> Iterator[PlanWarning]:
    """Warn if an edit leaves no page to steer.

    This serves when there is no sample, which would tell which promises are kept anyway.
    """
    steerable = (c for c in new.commitments if not c.paused and (c.at_least or not c.hard))
    if not new.steered_share and (old is None or old.steered_share) and any(steerable):
        note = (unsteered_note(new) or "").capitalize()
        yield PlanWarning(f"{note}, so a promise is kept only if their own order keeps it.")
