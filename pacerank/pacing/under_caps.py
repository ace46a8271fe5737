"""Work out the `HardCaps` of a run, from the plan, the forecast and what the caps have used."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from pacerank.arrays import TINY, Floats
from pacerank.pacing.cap_room import CapPeriods, Room, cap_periods
from pacerank.pacing.hard_caps import Blocked, HardCaps
from pacerank.pacing.standing import Standing
from pacerank.plan.hours import Hours
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.periods import Calendar, Span

# These two are prices, in units.
_BLOCKING = 1e6  # far more than any row may pay, so that it sends a cap's items to the bottom
_BRISK = 3.0  # enough to show a floor's items so often that they can be measured
# A *release* is a time at which a used-up cap begins a new period or ends. Only the first few are
# allowed for, since each costs a pass over the sample.
_MOST_RELEASES = 2


def under_hard_caps(standing: Standing, caps_over: Mapping[int, list[int]]) -> Standing:
    """The standing with its `hard_caps` filled in.

    `caps_over` has, by the index of a floor's commitment, the commitments that cap all of its
    items.
    """
    present = standing.present
    rows = standing.rows
    plan = present.meters.plan
    now = present.forecast.now
    cap_rows = {int(rows.commitment[row]): row for row in np.flatnonzero(rows.sign < 0).tolist()}
    pairs = [
        (row, cap)
        for row in np.flatnonzero(rows.sign > 0).tolist()
        for cap in caps_over.get(int(rows.commitment[row]), ())
    ]
    # By account, the events that come for each one that was predicted.
    ratios = present.memory.ratios() if pairs else {}

    @cache
    def periods_of(
        end: float, hours: Hours | None, calendar: Calendar | None, flight: Span | None
    ) -> CapPeriods:
        return cap_periods(Span(now, end), hours, calendar, flight, present.forecast.sessions)

    # Each of these is by a floor's row. `rooms` has what each of its caps lets it get, and `caps`
    # the rows of those caps. `twins` has the caps on exactly its items, each with the amount of the
    # cap that is used for each 1 that the floor gets.
    rooms: dict[int, list[Room]] = {}
    caps: dict[int, list[int]] = {}
    twins: dict[int, list[tuple[int, float]]] = {}
    for (row, index), exchange in zip(pairs, _exchanges(standing, pairs)):
        floor = standing.terms.commitments[row]
        cap = plan.commitments[index]
        cap_row = cap_rows.get(index)
        # The cap's room in a new period (`bound`) and in the running one (`left`), as predictions.
        bound = left = (cap.at_most or 0.0) / ratios.get(cap.account, 1.0)
        if cap_row is not None:
            left = 0.0 if standing.spent[cap_row] else standing.target[cap_row]
            caps.setdefault(row, []).append(cap_row)
        if exchange is None:  # all that is known is whether the cap has any room
            left, bound = (np.inf if amount else 0.0 for amount in (left, bound))
        else:
            left = left / exchange
            bound = bound / exchange
        if exchange and cap_row is not None and (cap.where, cap.when) == (floor.where, floor.when):
            twins.setdefault(row, []).append((cap_row, exchange))
        calendar = None if cap.whole_flight else cap.calendar or plan.calendar
        periods = periods_of(present.progress.window(floor).end, floor.hours, calendar, cap.flight)
        rooms.setdefault(row, []).append(periods.room(left, bound))
    # The floors with a cap that is used up (`spent`).
    shut_out = [row for row, cap_rows in caps.items() if standing.spent[cap_rows].any()]
    return replace(standing, hard_caps=HardCaps(rooms, caps, twins, shut_out, _blocked(standing)))


def _exchanges(standing: Standing, pairs: list[tuple[int, int]]) -> list[float | None]:
    """For each pair of a floor and a cap, how much of the cap is used for each 1 that the floor gets.

    It is None where the sample cannot tell.
    """
    meters = standing.present.meters
    rows = standing.rows

    @cache
    def totals() -> Floats:
        prices = np.zeros(len(rows))
        prices[[row for row, _ in pairs]] = _BRISK
        gains = rows.gains(prices * standing.sizes.unit)
        gains[OBJECTIVE] = 1.0
        return np.asarray(standing.present.sample.totals(gains).sum(axis=0))

    def exchange(row: int, index: int) -> float | None:
        floor = standing.terms.commitments[row]
        cap = meters.plan.commitments[index]
        if (cap.signal, cap.of, cap.counts_seen) == (floor.signal, floor.of, floor.counts_seen):
            return 1.0
        if (cap.where, cap.when) != (floor.where, floor.when):
            return None
        cap_amount, floor_amount = totals()[[meters.amount[index], rows.amount[row]]]
        return float(cap_amount / floor_amount) if cap_amount > 0 and floor_amount > 0 else None

    return [exchange(*pair) for pair in pairs]


def _blocked(standing: Standing) -> list[Blocked]:
    """The time ahead, cut where hard caps that are used up begin anew or end."""
    rows = standing.rows
    horizon = standing.horizon
    present = standing.present
    is_hard = np.array([cap.hard and not cap.of for cap in standing.terms.commitments])
    used_up = np.flatnonzero(standing.spent & is_hard & (horizon.share_now > 0))
    if not len(used_up):
        return []
    now = present.forecast.now
    sessions = present.forecast.sessions(now + horizon.seconds) + TINY
    releases = np.unique(sessions[used_up])[:_MOST_RELEASES]
    parts = []
    for start, end in zip([0.0, *releases], [*releases, np.inf]):
        if not len(caps := used_up[sessions[used_up] > start]):
            break
        shares = (sessions.clip(start, end) - start) / sessions
        duals = np.zeros(len(rows))
        duals[caps] = _BLOCKING * standing.sizes.unit[caps]
        parts.append(Blocked(caps, shares, rows.gains(duals), present.sample))
    return parts
