"""What is left of each cap, as far as one ranker knows."""

import math

from msgspec import Struct

from pacerank.plan.commitment import Commitment

_ROUNDING = 1e-10  # the share of a cap that a sum may pass it by through rounding
_MOST_ROUNDING = 1e-3  # the limit on that, so that it never amounts to an impression


class Allowance(Struct, gc=False):
    """What may still be shown under one cap. `last` says that no more will be granted.

    `refused` adds up what the items that were left out for lack of room would have used, and
    `smallest` is the least that any of them needed. `left` may go below 0 by `rounding`.
    """

    name: str
    hard: bool
    left: float
    last: bool = True
    used_up: bool = False
    refused: float = 0.0
    smallest: float = math.inf
    # An item that would pass this cap, which is not hard, is sent to the bottom.
    sinks: bool = False
    rounding: float = 0.0


class Room:
    """The allowance of each cap. Until it is told what is left, it assumes that nothing was delivered.

    `version` rises when an allowance is replaced or used up, since rankers cache which items
    the caps leave out or send to the bottom.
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
