"""Turn events' values into counts, so that dwell is learned as clicks are and no one value dominates."""

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats
from pacerank.learning.guards.odd_values import largest_value

_REMEMBERED = 1_000  # how many of the latest values are kept


class Amounts(Struct):
    """The scale of one signal's values, judged from the `recent` ones.

    A value above `most` counts as `most`, and a value of `unit` counts as one event.
    """

    recent: Floats = field(default_factory=lambda: np.zeros(0))
    most: float = 1.0
    unit: float = 1.0

    def note(self, values: Floats) -> None:
        """Equation 3: unit = Σ value² / Σ value. Then a sum's variance is its mean, as it is for clicks."""
        self.recent = np.append(self.recent, values)[-_REMEMBERED:]
        self.most = largest_value(self.recent)
        shares = np.minimum(self.recent / self.most, 1.0)
        self.unit = self.most * float(shares @ shares / shares.sum())

    def counted(self, events: Floats, values: Floats) -> Floats:
        """Equation 3: the count, in units, of so many `events` whose values add up to `values`."""
        return np.asarray(np.minimum(values, events * self.most) / self.unit)
