"""How a commitment is enforced beyond its price. Serving, the solver and replay all ask here."""

from collections.abc import Collection
from enum import Enum

from pacerank.plan.commitment import Commitment


class WhenFull(Enum):
    """What becomes of an item for which a cap has no room."""

    LEFT_OUT = "it is left off the page"
    SUNK = "it goes to the bottom of the page"
    AT_MAX_PRICE = "the cap's price goes to its `max_price`"
    AT_PRICE = "nothing: the cap stays at its price"


def when_full(commitment: Commitment, held: Collection[str] = ()) -> WhenFull:
    """What becomes of a cap's items once it is used up.

    `held` names the prices that an operator has fixed by hand. To hold the price of a family is to
    hold those of all its members.
    """
    if commitment.hard:
        return WhenFull.LEFT_OUT
    by_hand = commitment.paused or commitment.name in held or commitment.family in held
    if by_hand or not commitment.caps_items:
        return WhenFull.AT_PRICE
    return WhenFull.AT_MAX_PRICE if commitment.max_price else WhenFull.SUNK


def restricts(commitment: Commitment) -> bool:
    """Whether it can do more than price its items: keep them off a page, or sink them in it."""
    return commitment.gated or commitment.caps_items


def leaves_out(commitment: Commitment) -> bool:
    """Whether it can keep its items off a page."""
    return commitment.gated or commitment.hard


def blocks(commitment: Commitment) -> bool:
    """Whether it is a hard cap of 0, whose items are never shown on the pages where it counts."""
    return commitment.hard and commitment.at_most == 0


def is_enforced(commitment: Commitment, sign: float) -> bool:
    """Whether the workers keep a bound whatever its price, which they do only for a hard cap.

    `sign` is 1 for the commitment's floor and -1 for its cap.
    """
    return commitment.hard and sign < 0


def is_predicted_hard(commitment: Commitment) -> bool:
    """Whether it is a hard cap that a page uses up as it is ranked."""
    return commitment.hard and commitment.count == "predicted"


def is_observed_hard(commitment: Commitment) -> bool:
    """Whether it is a hard cap that events use up, some time after their page."""
    return commitment.hard and commitment.count == "observed"


def opens_gate(commitment: Commitment) -> bool:
    """Whether it is `gated` and not paused, and so lets its items onto the pages where it counts."""
    return commitment.gated and not commitment.paused


def is_idle(commitment: Commitment, sign: int) -> bool:
    """Whether a pause has stopped all effort for its floor (`sign` 1) or its cap (-1).

    A hard cap holds through a pause.
    """
    return commitment.paused and not is_enforced(commitment, sign)
