"""What workers tell the learner of the circumstances in which items were shown.

A showing's circumstances are a list of keys: one for the value of each `varying` attribute, and
then one for the audience under each key of `when`. A value that is known to be missing has a key
of its own. An event with no receipt may leave a value unknown, and then has 0 in that place.
"""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pacerank.arrays import Floats, Ints
from pacerank.core import lookup

# The most cells that one `Cells` is summed into. Beyond that, a weighted sample stands for all.
_MOST_CELLS = 5_000
# An odd multiplier (2⁶⁴ over the golden ratio) that hashes several keys into one.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def varying_key(attribute: str, value: str | None) -> int:
    """The key of a value. A missing value has a key too, since sites often leave out what is false."""
    # The first character, 1 here and 2 for an audience, keeps the two kinds of key apart.
    return lookup.key_of(f"\1{attribute}" if value is None else f"\1{attribute}\0{value}")


def audience_key(key: str, value: str | None) -> int:
    return lookup.key_of(f"\2{key}" if value is None else f"\2{key}\0{value}")


class Cells(Struct):
    """Each cell sums the showings, or the events, of one item in the same circumstances.

    `surfaces` are indices into `CircumstanceSums.surfaces`. For showings, `weights` add up the
    slots' weights, and `amounts` those weights times the predictions. For events, `weights` count
    them and `amounts` add up their values.
    """

    items: NDArray[np.uint64]
    circumstances: NDArray[np.uint64]  # [cell, column]
    surfaces: Ints
    weights: Floats
    amounts: Floats

    def __len__(self) -> int:
        return len(self.items)

    @staticmethod
    def none(columns: int) -> "Cells":
        circumstances = np.zeros((0, columns), np.uint64)
        return Cells(circumstances[:, 0], circumstances, np.zeros(0, np.int32), *np.zeros((2, 0)))

    @staticmethod
    def joined(parts: list["Cells"]) -> "Cells":
        columns = ([getattr(part, name) for part in parts] for name in Cells.__struct_fields__)
        return Cells(*map(np.concatenate, columns))

    def take(self, places: Ints, scale: Floats | float = 1.0) -> "Cells":
        return Cells(
            self.items[places],
            self.circumstances[places],
            self.surfaces[places],
            self.weights[places] * scale,
            self.amounts[places] * scale,
        )

    def summed(self, rng: np.random.Generator) -> "Cells":
        """Merge the cells of the same item, surface and circumstances, and sample them if they are many.

        Showings with a prediction stay apart from those without.
        """
        identity = self.items + (2 * self.surfaces + (self.amounts > 0)).astype(np.uint64)
        for column in self.circumstances.T:
            identity = identity * _MIXER ^ column
        _, first, places = np.unique(identity, return_index=True, return_inverse=True)
        cells = self.take(first)
        cells.weights = np.bincount(places, self.weights, len(first)).astype(float)
        cells.amounts = np.bincount(places, self.amounts, len(first)).astype(float)
        if len(cells) <= _MOST_CELLS:
            return cells
        chances = np.minimum(1.0, cells.weights * _MOST_CELLS / cells.weights.sum())
        kept = np.flatnonzero(rng.random(len(cells)) < chances)
        return cells.take(kept, 1 / chances[kept])


class CircumstanceSums(Struct):
    """One batch's cells, by signal: for slots `ranked`, for impressions (`seen`) and for `events`.

    `varying` and `when` name the columns of the circumstances. `labels` has the text of some of the
    values, by their keys.
    """

    varying: list[str]
    when: list[str]
    surfaces: list[str]
    ranked: dict[str, Cells]
    seen: dict[str, Cells]
    events: dict[str, Cells]
    labels: dict[int, str]
