"""What is left of each cap, as far as one ranker knows."""

import math

from msgspec import Struct

from pacerank.plan.commitment import Commitment

_ROUNDING = 1e-10  # of a cap
_MOST_ROUNDING = 1e-3  # so that it never amounts to an impression


class Allowance(Struct, gc=False):
    """What may still be shown under one cap. `last` says that no more will be granted.

    `refused` adds up the yield of the items that were left out for want of it, and `smallest` is
    the least of those. `left` may be overdrawn by the `rounding` of its cap.
    """

    name: str
    hard: bool
    left: float
    last: bool = True
    used_up: bool = False
    refused: float = 0.0
    smallest: float = math.inf
    sinks: bool = False  # a cap without `hard` sends to the bottom an item that would pass it
    rounding: float = 0.0


class Room:
    """The allowance of each cap. Until told what is left, it takes nothing to have been delivered.

    `version` rises when an allowance is replaced or used up, since rankers cache what those mean.
    """

    def __init__(self) -> None:
        self.allowances: dict[str, Allowance] = {}  # by account
        self.version = 0

    def allowance(self, cap: Commitment) -> Allowance:
        if (allowance := self.allowances.get(cap.account)) is None:
            allowance = self.allowances[cap.account] = self._new(cap)
        return allowance

    def set_left(self, cap: Commitment, left: float) -> None:
        """Say what is left of the whole cap."""
        allowance = self.allowance(cap)
        allowance.left = left
        self.set_used_up(allowance, is_used_up(cap, left))

    def set_used_up(self, allowance: Allowance, used_up: bool) -> None:
        self.version += allowance.used_up != used_up
        allowance.used_up = used_up

    def _new(self, cap: Commitment) -> Allowance:
        left = (cap.at_most or 0.0) if cap.hard else math.inf
        return Allowance(cap.name, cap.hard, left, used_up=left <= 0, rounding=rounding_of(cap))


class NoRoom(Room):
    """For when nobody knows what is left. Every cap is taken to be used up."""

    def _new(self, cap: Commitment) -> Allowance:
        return Allowance(cap.name, cap.hard, 0.0, used_up=True)


def rounding_of(cap: Commitment) -> float:
    """How far a sum may pass the cap by rounding alone, as 0.1 + 0.1 + 0.1 passes 0.3."""
    return min(_ROUNDING * abs(cap.at_most or 0.0), _MOST_ROUNDING)


def is_used_up(cap: Commitment, left: float) -> bool:
    return left <= rounding_of(cap)
