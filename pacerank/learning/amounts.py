"""Turn events' values into counts, so that dwell is learned as clicks are and no one value rules."""

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats

_REMEMBERED = 1_000
_ENOUGH_FOR_A_TAIL = 100


class Amounts(Struct):
    """`recent` are the latest values. One above `most` counts as that, and `unit` counts as one event."""

    recent: Floats = field(default_factory=lambda: np.zeros(0))
    most: float = 1.0
    unit: float = 1.0

    def note(self, values: Floats) -> None:
        self.recent = recent = np.append(self.recent, values)[-_REMEMBERED:]
        median, high = np.quantile(recent, [0.5, 0.95], method="lower")
        self.most = float(max(20 * median, 3 * high * (len(recent) >= _ENOUGH_FOR_A_TAIL)))
        # In this unit the variance of a sum of events is its mean, as it is for clicks.
        shares = np.minimum(recent / self.most, 1.0)
        self.unit = self.most * float(shares @ shares / shares.sum())

    def counted(self, events: Floats, values: Floats) -> Floats:
        return np.asarray(np.minimum(values, events * self.most) / self.unit)
