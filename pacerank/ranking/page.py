"""A page on its way through the pipeline, and why each of its items stands where it does."""

from typing import NamedTuple

from msgspec import UNSET, Struct, UnsetType

from pacerank.core import correct, door, lookup, reader
from pacerank.plan.experiment import Place
from pacerank.plan.meters import Meters
from pacerank.ranking.circumstances import Audiences
from pacerank.ranking.restrictions import Verdict, Verdicts
from pacerank.sessions.check import Skipped
from pacerank.sessions.request import Id, Session


class Explanation(Struct):
    """`score` is `base` plus all of `commitments`, in the item's slot.

    An item that is not shown has no `slot`. It is scored in the lightest slot, the one it missed.
    `left_out` says why a gate or a hard cap kept it off the page, and `sunk_by` names a cap with no room
    that sent it to the bottom. Under `learn`, `learned` has its values for the first slot, which `base` is
    made of, and it was ranked by `score` plus `exploration`. Where a value depends on the page,
    `learned_terms` has the factors that it is the product of.

    `promoted_by` names the commitments whose prices lift it, whether or not that is enough. If prices
    cost it its place, `pushed_off_by` names those that favour another item over it, the strongest first.
    """

    id: Id
    slot: int | None
    slot_without_prices: int | None
    pinned: bool
    score: float
    base: float
    commitments: dict[str, float]
    left_out: str | None = None
    sunk_by: str | None = None
    promoted_by: list[str] = []
    pushed_off_by: list[str] = []
    learned: dict[str, float] | UnsetType = UNSET
    exploration: float | UnsetType = UNSET
    learned_terms: dict[str, dict[str, float]] | UnsetType = UNSET


class Situation(NamedTuple):
    """What is the same for all sessions at one time whose contexts the plan cannot tell apart.

    `scopes` has a byte for each of the plan's scopes, which is 1 if the session is in it.
    `counters` are the meters that count the session itself, and not its items. `verdicts` caches
    what gates and caps say of each kind of item.
    """

    scopes: bytes
    counters: tuple[int, ...]
    verdicts: Verdicts | None


class Page(door.Door):
    """The core's page, with the fields that the pipeline's steps pass on. It is reused for many
    requests.
    """

    # Attributes in `__slots__` are quicker to reach than those in a dictionary.
    __slots__ = (
        "audiences",
        "before",
        "body",
        "correction",
        "held_out",
        "holdout_bucket",
        "is_steered",
        "learned",
        "left_out",
        "packed",
        "place",
        "reader",
        "request",
        "situation",
        "skipped",
        "sunk",
        "time",
        "unpriced_order",
        "verdicts",
    )

    situation: Situation
    before: int  # how many slots the earlier pages of the same feed took
    time: float
    body: bytes  # the request, without the items that were skipped
    packed: bool  # whether the body is MessagePack
    request: Session  # it has items only if the careful reader read it
    learned: bytes | None  # the learned values, as packed floats by item and signal
    skipped: list[Skipped] | None
    unpriced_order: list[int] | None  # the page as it would be with no prices, if it is explained
    # These three are by item, and are set only under caps or gates.
    verdicts: list[Verdict | None]
    # The reasons for items left out of this page only, beyond their verdicts.
    left_out: dict[int, str]
    sunk: dict[int, str]  # the cap that sent each of these items to the bottom

    def __init__(self, meters: Meters, quick_reader: reader.Reader) -> None:
        plan = meters.plan
        super().__init__(meters, len(plan.objective) if plan.needs_predictions else 0)
        self.reader = quick_reader
        self.correction: correct.Correction | None = None
        self.audiences: Audiences | None = None  # set if the plan learns effects
        self.is_steered = True  # whether prices apply to it
        self.held_out = False  # whether its reader is in the holdout
        self.holdout_bucket: int | None = None  # its reader's bucket, if the plan has a holdout
        self.place: Place | None = None  # the reader's arm, if the plan has an experiment

    @property
    def uses_learning(self) -> bool:
        """Whether it is ranked by learned values. The learner learns from it either way."""
        return self.place is None or self.place.arm.learning

    def corrected_by(self, table: lookup.Lookup) -> bytes:
        """Look the candidates up in the beliefs of `table`, and return their learned values."""
        self.correction = self.correction or correct.Correction()
        audiences = self.audiences.keys if self.audiences else None
        learned: bytes = self.correct(self.correction, table, audiences, self.uses_learning)
        return learned
