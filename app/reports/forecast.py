"""Forecast what each commitment will get, day by day.

`Bookings` works that out for all commitments together, as the job would price them. It cuts the
coming time into *stretches* at its `outlook.edges`, which have nothing to do with the ledger's.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from app.errors import HttpError
from pacerank.pacing.availability import availability_of
from pacerank.pacing.bookings import ENDLESS, Bookings, Evidence, evidence_of
from pacerank.pacing.coming_causes import ComingShortfall, with_causes
from pacerank.pacing.outlook import days_of
from pacerank.pacing.overbooking import shortfalls
from pacerank.pacing.policy import Memory
from pacerank.parsing import iso_time
from pacerank.plan.commitment import COMMITMENT, IMPRESSION, Commitment
from pacerank.plan.fields import Field, parse_document
from pacerank.plan.periods import DAY, Span, calendar_of
from pacerank.plan.plan import Plan
from pacerank.sessions.learned import without_exploring
from pacerank.sessions.table import Table
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store

_GROUP = "(the group)"  # the name of the made-up commitment that stands for an `AskedGroup`


class Planned(Struct):
    """What a commitment is to get on a day, and the `most` that it could get with the pages to itself.

    It is `short` if a period or flight of its that overlaps this day is expected to miss its
    promise.
    """

    name: str
    planned: float
    most: float
    short: bool


class Group(Struct):
    """What floors within the group are `booked` to get, and what is `free` to sell on top of that."""

    booked: float
    free: float


class Day(Struct):
    """One day of the forecast. The first day is what is left of today.

    `commitments` are those that count on this day. `group` is set if the request asked about a
    group.
    """

    start: str
    end: str
    sessions: float
    commitments: list[Planned]
    group: Group | None = None


class Forecast(Struct):
    """What is expected on each coming day, and which promises will fall short.

    `basis` says what the figures rest on.
    """

    days: list[Day]
    warnings: list[str]
    basis: str = ""
    shortfalls: list[ComingShortfall] = []


class AskedGroup(NamedTuple):
    """The group of items that a query asks about. `where` and `when` are YAML or JSON."""

    signal: str | None
    where: str | None
    when: str | None


def live_evidence(store: Store, plan: Plan, table: Table, now: float) -> Evidence:
    """What is known of the traffic: the sampled pages in `table`, and how many will come."""
    if not len(table):
        cause = "no sessions have been logged yet, so there is nothing to go by"
        raise HttpError(409, cause, "no_sessions")
    memory = store.job_state.memory(Memory) or Memory()
    progress = store.ledger.progress(plan, now, running=True)
    return evidence_of(without_exploring(table), plan, memory, progress, now)


def forecast_json(
    store: Store, snapshot: Snapshot, now: float, days: int, asked: AskedGroup
) -> bytes:
    plan = with_group = snapshot.plan
    edges = days_of(plan, Span(now, now + (days + 1) * DAY))[: days + 1]
    shown = Span(now, edges[-1])
    if any(asked):
        daily = calendar_of("day", plan.calendar.zone)
        group = replace(_group_of(asked), calendar=daily, flight=shown)
        with_group = replace(plan, commitments=(*plan.commitments, group))
    evidence = live_evidence(store, plan, store.sample.lately(plan, now, with_group), now)
    bookings = Bookings(with_group, evidence, shown, _GROUP)
    found = list(shortfalls(bookings))
    warnings = [short.text(plan) for short in found]
    if evidence.is_rough:
        warnings.append(evidence.basis)
    spans = [Span(*pair) for pair in pairwise(edges)]
    forecast = Forecast([_day(bookings, span) for span in spans], warnings, evidence.basis)
    forecast.shortfalls = list(with_causes(found, bookings.plan))
    if any(asked):
        booked, free = availability_of(bookings)
        for day, span in zip(forecast.days, spans):
            stretches = slice(*np.searchsorted(bookings.outlook.edges, span))
            day.group = Group(float(booked[stretches].sum()), float(free[stretches].sum()))
    return msgspec.json.encode(forecast)


def _group_of(asked: AskedGroup) -> Commitment:
    """The group as a floor that can never be met, so that it takes all that is free."""
    filters = {"where": asked.where, "when": asked.when}
    fields = {key: parse_document(text, key).value for key, text in filters.items() if text}
    fields |= {"name": _GROUP, "signal": asked.signal or IMPRESSION, "at_least": ENDLESS}
    return COMMITMENT.read(Field(fields, lambda path: ""))


def _day(bookings: Bookings, day: Span) -> Day:
    """One day's figures, summed over the stretches of the bookings' forecast that lie in it."""
    plan = bookings.plan
    forward = bookings.booked
    outlook = forward.outlook
    zone = plan.calendar.zone
    stretches = slice(*np.searchsorted(outlook.edges, day))
    # By commitment: what it gets, what a share or average divides by, and the most it could get.
    amounts, bases, most = (
        array[stretches].sum(axis=0).tolist()
        for array in (forward.amounts, forward.bases, forward.most)
    )
    short = {
        bound.window.commitment
        for bound in forward.bounds
        if bound.short and bound.window.span.overlap(day)
    }
    is_counting = outlook.counting[stretches].sum(axis=0) > 0
    planned = []
    for place, commitment in enumerate(plan.commitments):
        if not is_counting[place] or place in bookings.proposed:
            continue
        amount = commitment.measured(amounts[place], bases[place])
        ceiling = 1.0 if commitment.measure == "share" else np.inf
        at_best = min(commitment.measured(most[place], bases[place]), ceiling)
        planned.append(Planned(commitment.name, amount, at_best, place in short))
    return Day(
        iso_time(day.start, zone),
        iso_time(day.end, zone),
        float(outlook.sessions[stretches].sum()),
        planned,
    )
