"""A page on its way through the pipeline, and why each of its items stands where it does."""

from typing import Any, NamedTuple

from msgspec import UNSET, Struct, UnsetType

from pacerank.core import correct, door, lookup
from pacerank.plan.experiment import Place
from pacerank.ranking.circumstances import Audiences
from pacerank.ranking.restrictions import Verdict, Verdicts
from pacerank.sessions.check import Skipped
from pacerank.sessions.request import Id


class Explanation(Struct):
    """`score` is `base` plus all of `commitments`, in the item's slot.

    An item that is not shown has no `slot`. It is scored in the lightest slot, the one it missed.
    `left_out` says why a gate or a hard cap kept it off the page, and `sunk_by` names a cap with no room
    that sent it to the bottom. Under `learn`, `learned` has its values for the first slot, which `base` is
    made of, and it was ranked by `score` plus `exploration`. Where a value depends on the page,
    `learned_terms` has the factors that it is the product of.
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
    learned: dict[str, float] | UnsetType = UNSET
    exploration: float | UnsetType = UNSET
    learned_terms: dict[str, dict[str, float]] | UnsetType = UNSET


class Situation(NamedTuple):
    """What holds for all sessions at one time with a context that the plan cannot tell apart.

    `scopes` has a byte for each, which is 1 if it runs. `counters` are the meters that count the session.
    """

    scopes: bytes
    counters: tuple[int, ...]
    verdicts: Verdicts | None


class Page(door.Door):
    """The core's page, with what the pipeline's steps hand each other. It is used again and again."""

    situation: Situation
    before: int  # the slots of its feed that earlier pages took
    time: float
    body: bytes  # without the items that were skipped
    packed: bool
    request: Any  # as it was decoded
    correction: correct.Correction | None = None
    audiences: Audiences | None = None  # if the plan learns effects
    learned: bytes | None = None  # under `learn`, as `Correction.apply` gives it
    is_steered = True  # by prices
    held_out = False
    holdout_bucket: int | None = None  # under a holdout
    place: Place | None = None  # under an experiment
    skipped: list[Skipped] | None = None
    verdicts: list[
        Verdict | None
    ]  # by item; they and what follows are set only under caps or gates
    left_out: dict[int, str]  # by item, beyond what its verdict says
    sunk: dict[int, str]
    unpriced_order: list[int] | None = None

    @property
    def uses_learning(self) -> bool:
        """A page that does not still teaches the learner."""
        return self.place is None or self.place.arm.learning

    def corrected_by(self, table: lookup.Lookup) -> bytes:
        self.correction = self.correction or correct.Correction()
        audiences = self.audiences.keys if self.audiences else None
        learned: bytes = self.correct(self.correction, table, audiences, self.uses_learning)
        return learned
