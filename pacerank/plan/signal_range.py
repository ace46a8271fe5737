"""The range in which a plan takes a signal's values to be true."""

import math
from dataclasses import dataclass

from pacerank.errors import plain


@dataclass(frozen=True)
class Range:
    """The least and the most that a signal may be."""

    at_least: float | None = None
    at_most: float | None = None

    @property
    def low(self) -> float:
        return -math.inf if self.at_least is None else self.at_least

    @property
    def high(self) -> float:
        return math.inf if self.at_most is None else self.at_most

    def complaint(self, value: float) -> str | None:
        if value < self.low:
            return f"{plain(value)} is below {plain(self.low)}, the least that the plan's signals allow"
        if value > self.high:
            return f"{plain(value)} is above {plain(self.high)}, the most that the plan's signals allow"
        return None
