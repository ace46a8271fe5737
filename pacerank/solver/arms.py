"""The ways in which a plan's pages are ranked, under its experiment and its holdout."""

from collections import defaultdict
from typing import NamedTuple

from pacerank.core.codes import ORDERS
from pacerank.plan.experiment import MAIN, Arm
from pacerank.plan.meters import Meters


class Way(NamedTuple):
    """One way of ranking a page, and the share of all sessions that get it.

    `order` is the core's code for ordering by score, as the items were sent, or at random. If it
    `goes_by_sent`, its pages are ranked and counted by the predictions that were sent, and not by
    the learned values that replaced them.
    """

    share: float
    order: int
    objective: tuple[float, ...]  # the weight of each signal
    goes_by_sent: bool


class Ways(NamedTuple):
    """All the ways in which pages are ranked. Prices move only the `steered` ways.

    `surplus` is the number of the meter that adds up how much more the steered arms earn by their
    own objectives than by the plan's. It is None if no steered arm has an objective of its own.
    """

    steered: tuple[Way, ...]
    unsteered: tuple[Way, ...]
    surplus: int | None

    @property
    def need_sent(self) -> bool:
        return any(way.goes_by_sent for way in self.steered + self.unsteered)


def ways_of(meters: Meters) -> Ways:
    """Group the arms that rank alike.

    A reader's holdout is independent of their arm, so the holdout takes its share of every arm.
    """
    plan = meters.plan
    steered: dict[tuple[int, tuple[float, ...], bool], float] = defaultdict(float)
    unsteered: dict[tuple[int, tuple[float, ...], bool], float] = defaultdict(float)
    for arm in plan.arms or (Arm(MAIN, 1.0),):
        goes_by_sent = bool(plan.corrected) and not arm.learning
        key = ORDERS[arm.order], tuple(meters.objective_of(arm)), goes_by_sent
        priced = arm.share * (1 - plan.holdout) if arm.is_steered else 0.0
        steered[key] += priced
        unsteered[key] += arm.share - priced
    return Ways(
        tuple(Way(share, *key) for key, share in steered.items() if share),
        tuple(Way(share, *key) for key, share in unsteered.items() if share),
        meters.surplus,
    )
