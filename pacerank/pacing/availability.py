"""How much of a group of items is still free to sell, stretch by stretch."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.pacing.forward import ForwardPlan
from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import narrows
from pacerank.plan.plan import Plan


class Availability(NamedTuple):
    """By stretch. `booked` is what floors within the group are promised, and `free` is what the group
    could get on top of that, with every other promise kept."""

    booked: Floats
    free: Floats


def availability_of(plan: Plan, utmost: ForwardPlan) -> Availability:
    """The plan's last commitment stands for the group, and in `utmost` takes all that the others leave."""
    group, booked = plan.commitments[-1], np.zeros(len(utmost.amounts))
    for window, sign, promised, expected, *_ in utmost.bounds:
        if sign > 0 and window.commitment < len(plan.commitments) - 1:
            floor, own = plan.commitments[window.commitment], slice(window.first, window.last)
            if _is_within(floor, group) and expected > window.amount:
                needed = np.clip((promised - window.amount) / (expected - window.amount), 0.0, 1.0)
                booked[own] += needed * utmost.amounts[own, window.commitment]
    return Availability(booked, np.maximum(0.0, utmost.amounts[:, -1] - booked))


def _is_within(floor: Commitment, group: Commitment) -> bool:
    is_alike = (floor.signal, floor.of, floor.measure) == (group.signal, group.of, "total")
    return is_alike and narrows(floor.where, group.where) and narrows(floor.when, group.when)
