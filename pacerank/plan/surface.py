"""A kind of page: the weights of its slots, and its rule of variety."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pacerank.plan.document import without_nulls


@dataclass(frozen=True)
class Variety:
    attribute: str
    at_most: int


@dataclass(frozen=True)
class Surface:
    """One kind of page: the weights of its slots, and its limit on sameness."""

    positions: tuple[float, ...] | None = None
    variety: Variety | None = None

    def slots(self, items: int, asked: int | None) -> int:
        slots = items if self.positions is None else min(items, len(self.positions))
        return slots if asked is None else min(slots, asked)

    def weight(self, slot: int) -> float:
        """The weight of one slot, counted from 1; 0 past the page."""
        if self.positions is None:
            return 1 / math.log2(slot + 1)
        return self.positions[slot - 1] if slot <= len(self.positions) else 0.0

    def weights(self, slots: int) -> tuple[float, ...]:
        return _default_weights(slots) if self.positions is None else self.positions[:slots]

    def to_dict(self) -> dict[str, Any]:
        return without_nulls(
            {
                "positions": self.positions and list(self.positions),
                "variety": self.variety and dict(vars(self.variety)),
            }
        )


@lru_cache(maxsize=256)
def _default_weights(slots: int) -> tuple[float, ...]:
    return tuple(map(Surface().weight, range(1, slots + 1)))
