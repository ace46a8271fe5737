"""What some rows should pay, and what they can expect, while the prices of the others stay.

A row's *offer* is the new price that is worked out for it. A cap is *patient* if the workers stop
it in any case, and a row is *careful* if it has `safety: high`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Flags, Floats, Ints
from pacerank.pacing.futures import Demand, Futures
from pacerank.pacing.row_curves import curves_of
from pacerank.pacing.standing import Standing
from pacerank.pacing.supply_forecast import supply_of

_LEVELS = 16  # prices at which a row's curve is measured
_LOWEST = 0.01  # units; the lowest of those prices above 0
_NEGLIGIBLE = 0.002  # units; a lower offer is rounded to 0
# The end of a window is its last 4 sessions, or its last 500th if that is more. No new price can
# make up for bad luck there.
_LAST_SESSIONS = 4
_LAST_PARTS = 500
_NEAR_MISS = 0.02  # a row that could come within this share of its bound is not given up
_TO_FILL = 1.5  # standard deviations to spare, for a floor that must fill its hard cap today
_PATIENCE = -0.5  # a patient cap is priced as if it will be lucky by half a standard deviation


class Prospects(NamedTuple):
    """What each row can expect. The amounts are what the sessions left will give it."""

    central: Floats  # the price if all goes as expected
    chances: Floats
    unaided: Floats  # the amount at no price
    utmost: Floats  # the amount at its highest price
    paid_for: Floats  # the amount at twice its price, which is as fast as it might deliver
    error: Floats  # the standard deviation of the amount at its price


def offers_for(
    standing: Standing, chosen: Ints, prices: Floats, fixed: Flags, ceilings: Floats
) -> tuple[Floats, Prospects]:
    """The new price and the prospects of each `chosen` row.

    `prices` are the present prices of all rows. `fixed` and `ceilings` are for the chosen rows
    only.
    """
    levels = np.where(fixed[:, None], prices[chosen, None], _levels_up_to(ceilings))
    supply = supply_of(curves_of(standing, chosen, prices, levels), standing.horizon.take(chosen))
    levels = np.maximum(0.0, levels)
    futures = Futures(supply, _demand(standing, chosen), levels, standing.present.tuning)
    central = futures.price_for(0.0)
    terms = standing.terms
    offers = _paced(standing, chosen, futures, central)
    # A waiting floor pays only for a slower pace, to leave room for a rival that ends sooner.
    if (waiting := standing.waiting[chosen]).any():
        slower = futures.demand._replace(target=standing.target[chosen] * standing.paces[chosen])
        offers = np.where(
            waiting, np.minimum(offers, replace(futures, demand=slower).price_for(0.0)), offers
        )
    if standing.present.schedule.goals:
        offers = np.maximum(offers, _for_goals(standing, chosen, futures))
    floor = standing.rows.sign[chosen] > 0
    highest = levels[:, -1]
    # Under `pace: asap`, a floor pays all that it may, and a cap on some items pays nothing.
    offers = np.where(
        terms.asap[chosen] & (floor | terms.caps_items[chosen]), highest * floor, offers
    )
    # A cap with no room left pays all that it may, and a floor that is met pays nothing.
    offers = np.where(standing.spent[chosen], highest, offers * ~standing.met[chosen])
    offers = np.minimum(offers, _worth_under_caps(standing, chosen))
    offers *= offers > np.minimum(_NEGLIGIBLE, levels[:, 1] / 5)
    caps = standing.hard_caps
    return offers, Prospects(
        central,
        futures.chances(highest) * ~caps.too_small(chosen, standing.target[chosen]),
        caps.given(chosen, futures.expected[:, 0]),
        caps.given(chosen, futures.expected[:, -1]),
        futures.expected_at(2 * offers),
        _error_within_caps(standing, chosen, futures, offers),
    )


def _worth_under_caps(standing: Standing, chosen: Ints) -> Floats:
    """The highest price that is of any use to each row, which is either 0 or infinite.

    A floor pays nothing while a hard cap leaves all of its items out. A hard cap pays nothing while
    a floor needs it filled, since a cap that is paced often ends with some room unused.
    """
    caps = standing.hard_caps
    if not caps.rooms:
        return np.full(len(chosen), np.inf)
    # `twins` has, for each floor, the hard caps on exactly its items. A floor is tight if it needs
    # nearly all of their room.
    floors = np.array(list(caps.twins), dtype=int)
    tight = floors[caps.tight(floors, standing.target[floors])].tolist()
    to_fill = np.isin(chosen, [cap for floor in tight for cap, _ in caps.twins[floor]])
    return np.where(
        np.isin(chosen, caps.shut_out) | (to_fill & ~standing.spent[chosen]), 0.0, np.inf
    )


def _error_within_caps(
    standing: Standing, chosen: Ints, futures: Futures, prices: Floats
) -> Floats:
    """The standard deviation of each row's amount at its price, once hard caps have limited it."""
    mean = futures.expected_at(prices)
    error = futures.error_at(prices)
    if not standing.hard_caps.rooms:
        return error
    given = standing.hard_caps.given
    return (given(chosen, mean + error) - given(chosen, mean - error)) / 2


def _levels_up_to(ceilings: Floats) -> Floats:
    """For each row, 0 and then prices that rise by equal factors."""
    lowest = np.minimum(_LOWEST, ceilings / 100)[:, None]
    steps = np.linspace(0.0, 1.0, _LEVELS - 1)
    return np.pad(lowest * (ceilings[:, None] / lowest) ** steps, ((0, 0), (1, 0)))


def _paced(standing: Standing, chosen: Ints, futures: Futures, central: Floats) -> Floats:
    """The price that each row's pace and safety call for."""
    terms = standing.terms
    tuning = standing.present.tuning
    aimed = _demand(standing, chosen, terms.even[chosen])
    clearance = _clearance(standing, chosen, futures, central, aimed)
    if (terms.even[chosen] | (clearance > 0)).any():
        futures = replace(
            futures, demand=aimed._replace(target=aimed.target + aimed.sign * clearance)
        )
    prices = futures.prices
    if terms.careful[chosen].any():
        careful = replace(futures, tuning=tuning.for_high_safety)
        prices = np.where(terms.careful[chosen], careful.prices, prices)
    # A patient cap is priced low. But a cap that covers a floor's items and others too (`shared`)
    # must keep some room for that floor to the end.
    patient = terms.patient[chosen] & ~np.isin(chosen, standing.hard_caps.shared)
    if patient.any():
        prices = np.where(patient, futures.price_for(_PATIENCE), prices)
    return prices


def _clearance(
    standing: Standing, chosen: Ints, futures: Futures, central: Floats, aimed: Demand
) -> Floats:
    """The margin that a row adds to its target, against bad luck in its last sessions.

    A cap on a total needs none, since the workers stop it. A floor on a total has one only in so
    far as it needs all the supply, since otherwise a higher price can make up for the bad luck.
    """
    last_sessions = np.maximum(_LAST_SESSIONS, aimed.sessions / (1 - aimed.done) / _LAST_PARTS)
    level = (futures.levels < central[:, None]).sum(axis=1).clip(max=_LEVELS - 1)
    noise = futures.supply.noise[np.arange(len(chosen)), level]
    utmost = futures.expected[:, -1]
    wanted = np.clip(aimed.bound * (1 - aimed.done), 0, np.abs(utmost) + TINY)
    share_of_supply = wanted / (np.abs(utmost) + TINY)
    factor = np.where(standing.terms.totals[chosen], (aimed.sign > 0) * 3 * share_of_supply**4, 1.0)
    return np.asarray(standing.present.tuning.clearance * np.sqrt(noise * last_sessions) * factor)


def _for_goals(standing: Standing, chosen: Ints, futures: Futures) -> Floats:
    """The price at which each floor with a goal is expected to reach it, and 0 for the other rows.

    A goal says that by the time `until`, all of the floor but the amount `later` is to be
    delivered, since a cap or a rival will hold it back afterwards.
    """
    present = standing.present
    demand = futures.demand
    goals = [
        present.schedule.goals.get(standing.terms.commitments[row].account)
        for row in chosen.tolist()
    ]
    has_goal = np.array([goal is not None for goal in goals]) & (demand.sign > 0)
    until, later = np.array([goal or (present.forecast.now, 0.0) for goal in goals]).T
    sessions = np.minimum(
        present.forecast.sessions(until) * standing.horizon.share_now[chosen], demand.sessions
    )
    target = standing.target[chosen] - later / standing.owed.ratio[chosen]
    share_until_goal = np.maximum(sessions, 0.5) / demand.sessions
    today = demand._replace(
        target=target,
        sessions=demand.sessions * share_until_goal,
        cycles=demand.cycles * share_until_goal,
    )
    margin = np.where(standing.hard_caps.tight(chosen, standing.target[chosen]), _TO_FILL, 0.0)
    prices = replace(futures, demand=today).price_for(margin)
    return np.asarray(np.minimum(prices, present.tuning.late_ceiling) * (has_goal & (target > 0)))


def _demand(standing: Standing, chosen: Ints, even: Flags | None = None) -> Demand:
    """What the `chosen` rows ask of the sessions left.

    The rows that are marked in `even` have `pace: even`. They look only a short way ahead, and ask
    for what would bring them back to an even pace by then.
    """
    rows = standing.rows.take(chosen)
    horizon = standing.horizon
    target = standing.target[chosen]
    present = standing.present
    terms = standing.terms
    owed = standing.owed
    sessions = horizon.sessions[chosen]
    done = horizon.done[chosen]
    share_ahead = np.ones(len(chosen))
    if even is not None:
        share_ahead = np.where(even, np.minimum(1.0, present.tuning.catch_up / (1 - done)), 1.0)
        target = target - rows.bound * (1 - done) * (1 - share_ahead) / owed.ratio[chosen]
    # `fixed` is the part of the target that does not grow with the sessions: all of a total's.
    need = np.abs(owed.need[chosen])
    growing = np.abs(rows.per_base * standing.sampled.base[chosen])
    fixed = np.where(terms.totals[chosen], 1.0, need / (need + growing + TINY))
    near_miss = _NEAR_MISS * np.abs(rows.bound) * fixed
    # Under a hard cap, the target becomes what a floor must be able to get with no cap, in order to
    # get what it owes within the cap.
    if standing.hard_caps.rooms:
        whole_target = standing.target[chosen]
        needed = standing.hard_caps.needed(chosen, whole_target)
        near_miss = needed - standing.hard_caps.needed(chosen, whole_target - near_miss)
        target = target + (needed - whole_target) * share_ahead
    return Demand(
        sign=rows.sign,
        target=target,
        fixed=fixed,
        bound=rows.bound,
        variance=owed.variance[chosen] * share_ahead,
        sessions=sessions * share_ahead,
        volume_error=np.hypot(present.forecast.error, horizon.audience_error[chosen]) * share_ahead,
        cycles=horizon.cycles[chosen] * share_ahead,
        done=done,
        patient=~terms.careful[chosen] & horizon.young,
        firm=~terms.free[chosen] | terms.caps_items[chosen],
        near_miss=near_miss,
        at_bound=rows.per_base * standing.sampled.base[chosen] * share_ahead,
    )
