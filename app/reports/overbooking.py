"""Warn, in the reply to an edit, of promises that it makes unlikely and of deals that overlap."""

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

_MOST_SEASONS = 4  # spans of dates that are checked; each needs a forecast of its own
_MOST_COMPARED = 50  # edited deals that are checked for overlaps, each against all the others


def booking_warnings(
    store: Store,
    old: Plan | None,
    new: Plan,
    edited: Set[str],
    already_warned: Set[str],
    evidence: Evidence | None,
    now: float,
) -> Iterator[PlanWarning]:
    """Warn of the promises that an edit makes unlikely, and of deals that overlap.

    `edited` has the names of the commitments that the edit touches. Those in `already_warned` have
    had a warning about their supply. `evidence` is what is known of the traffic, and is None if no
    pages have been logged.
    """
    running = [
        deal
        for deal in new.stated
        if not deal.paused and (not deal.flight or deal.flight.end > now)
    ]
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
                # A shortfall with no competing promise is one of supply, which may have had its
                # warning already.
                if short.rivals or short.name not in already_warned:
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
    """Group the deals into *seasons*, which are spans of about three months to forecast at once.

    Each season covers the days on which its deals are judged, however far off those are.
    """
    seasons: list[tuple[Span, list[Commitment]]] = []
    for deal in sorted(deals, key=lambda deal: days_judged(plan, deal, now)):
        days = days_judged(plan, deal, now)
        traffic_ends = (entry.span.end for entry in plan.traffic.entries)
        if not deal.flight or deal.flight.end >= NO_END:
            # A deal with no end may fall short on any later day whose traffic the plan gives.
            days = Span(
                days.start, max(days.end, min(max(traffic_ends, default=now), now + FARTHEST))
            )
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
    """Warn if an edit leaves no page that prices move, as when every arm ignores them.

    It is used only when there is no sample. With one, the forecast tells which promises are kept
    even so.
    """
    steerable = (
        deal for deal in new.commitments if not deal.paused and (deal.at_least or not deal.hard)
    )
    if not new.steered_share and (old is None or old.steered_share) and any(steerable):
        note = (unsteered_note(new) or "").capitalize()
        yield PlanWarning(f"{note}, so a promise is kept only if their own order keeps it.")
