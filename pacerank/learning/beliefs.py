"""What the learner publishes."""

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from pacerank.arrays import Ints
from pacerank.learning.sums import Keys, Singles

# For each signal, an item has four factors. Without a prediction its value is the first. With a
# prediction, it is the third times the prediction to the power `trust`. The second and the fourth
# are the bonuses for exploring in those two cases, as shares of the value.
FACTORS = 4


class Beliefs(Struct):
    """The estimates that workers rank by.

    `factors[row, signal]` belong to the item, or the value of an attribute, with the key
    `keys[row]`. An item that is not among those gets `fresh[signal]`, times the factors of each of
    its values. `likeness[row]` is a checksum of an item's attributes as the learner knows them: the
    sum of their keys, cut to 32 bits.
    """

    signals: list[str]
    trust: list[float]
    fresh: Singles
    keys: Keys
    likeness: NDArray[np.uint32]
    factors: Singles

    def __post_init__(self) -> None:
        """Check the shapes, since beliefs are read from the store and the compiled core trusts them."""
        of_an_item = (len(self.signals), FACTORS)
        expected = (
            (self.fresh, np.float32, of_an_item),
            (self.keys, np.uint64, (self.keys.size,)),
            (self.likeness, np.uint32, (self.keys.size,)),
            (self.factors, np.float32, (self.keys.size, *of_an_item)),
        )
        fits = all(array.dtype == kind and array.shape == shape for array, kind, shape in expected)
        if not fits or len(self.trust) != len(self.signals):
            raise ValueError("the arrays of the beliefs do not fit together")

    @property
    def row_bytes(self) -> int:
        return self.keys.itemsize + self.likeness.itemsize + self.fresh.nbytes

    def only(self, rows: Ints | slice) -> "Beliefs":
        """A copy with just these rows."""
        return structs.replace(
            self,
            keys=np.array(self.keys[rows]),
            likeness=np.array(self.likeness[rows]),
            factors=np.array(self.factors[rows]),
        )
