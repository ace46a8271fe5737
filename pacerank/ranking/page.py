"""A page on its way through the pipeline."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from pacerank.plan.commitment import EXPOSURE, IMPRESSION
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.ranking.decode import Candidate
from pacerank.ranking.kinds import Kind
from pacerank.ranking.match import Rules
from pacerank.sessions.bad_items import Skipped
from pacerank.sessions.request import Id


class Explanation(Struct):
    """`score` is `base` plus all of `commitments`, in the item's slot.

    An item that is not shown has no `slot`. It is scored in the lightest slot, the one it missed.
    `left_out` says why a gate or a hard cap kept it off the page, and `sunk_by` names a cap with no room
    that sent it to the bottom.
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


class Page(Struct, gc=False):
    """`order[slot]` is an index into `items`, and `weights[slot]` is the slot's weight.

    Each step of the pipeline fills in its own part. `counters` are the meters that count this
    session, and `counted` is False if a shown item had a signal too large to be taken for true.
    """

    plan: Plan
    surface: Surface
    items: list[Candidate]
    weights: tuple[float, ...]
    pins: dict[int, int] | None
    before: int = 0  # the slots of its feed that earlier pages took
    kinds: Sequence[Kind] = ()
    offered: Iterable[Kind] = ()  # those of all candidates, to be read once
    kinds_matched: set[tuple[int, ...]] | None = None
    counters: Sequence[int] = ()
    has_lists: bool = False
    restricted: bool = False
    left_out: dict[int, str] | None = None
    sunk: dict[int, str] | None = None
    order: Sequence[int] = ()
    method: str = "sort"
    explain: list[Explanation] | None = None
    counted: bool = True
    held_out: bool = False
    skipped: list[Skipped] | None = None
    sifted: bytes | None = None  # the request as JSON without those
    hurried: bool = False  # a match that takes long raises TooHeavyError

    def rules(self) -> Rules | None:
        if not self.surface.variety:
            return Rules(self.pins) if self.pins else None
        return Rules(self.pins or {}, [kind.group for kind in self.kinds], self.surface.limits[0])

    def matched(self) -> set[tuple[int, ...]]:
        """The meters of each kind of candidate, shown or not."""
        if self.kinds_matched is None:
            self.kinds_matched = {kind.matched for kind in self.offered}
        return self.kinds_matched

    def ranking(self) -> list[Id]:
        items = self.items
        return [items[index].id for index in self.order]

    def signals(self, index: int, slot: int) -> list[float]:
        """What an item yields in a slot: the plan's signals, then exposure and impression."""
        weight = self.weights[slot]
        values: tuple[Any, ...] = astuple(self.items[index].signals)[: len(self.plan.signals)]
        return [v[slot] if type(v) is list else v * weight for v in values] + [weight, 1.0]

    def objective_terms(self) -> list[tuple[int, float]]:
        names = (*self.plan.signals, EXPOSURE, IMPRESSION)
        return [(names.index(name), weight) for name, weight in self.plan.objective.items()]
