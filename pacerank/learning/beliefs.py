"""What the learner publishes, and what it reports of itself."""

from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pacerank.learning.sums import Keys, Singles

# For each signal, an item has four factors. Without a prediction its value is the first. With one, it
# is the third times the prediction to the power `trust`. Exploring adds the second or the fourth times that.
FACTORS = 4


class Beliefs(Struct):
    """`factors[row, signal]` belong to the item or the attribute's value with the key `keys[row]`.

    An item that is not among those gets `fresh[signal]`, times the factors of each of its values.
    `likeness[row]` is the sum of the keys of an item's values as the learner knows them, cut to 32 bits.
    """

    signals: list[str]
    trust: list[float]
    fresh: Singles
    keys: Keys
    likeness: NDArray[np.uint32]
    factors: Singles

    def __post_init__(self) -> None:
        """The compiled core trusts these shapes, and beliefs come from the store."""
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


class Learned(Struct):
    """How learning stands for one signal.

    An error is the loss of a Poisson forecast for each recent event, made before the event was known.
    Lower is better, and `improvement` is how much more likely the corrected predictions found an event.
    `trust` is the power to which a prediction is raised. `half_life` and `delay` are in seconds.
    `rests_on` says whether events are set against impressions, or against all pages that were ranked.
    """

    items: int = 0
    events: float = 0.0
    error_as_sent: float | None = None
    error_corrected: float | None = None
    improvement: float | None = None
    trust: float = 1.0
    half_life: float | None = None
    delay: float = 0.0
    silent: bool = False
    watch: bool = False
    warnings: list[str] = []
    rests_on: Literal["pages", "impressions"] = "pages"


class LearnedItem(Struct):
    """`value` is what it is believed to yield in the first slot, give or take the share `uncertainty`.

    If it was last shown with a prediction, `factor` is what that is multiplied by. Its `events` came
    from showings whose slots' weights add up to `exposure`.
    """

    id: str
    signal: str
    value: float
    factor: float | None
    uncertainty: float
    events: float
    exposure: float
    first_offered: str
    last_offered: str
