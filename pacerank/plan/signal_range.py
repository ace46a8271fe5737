"""The range in which a plan takes a signal's values to be true."""

import math
from dataclasses import dataclass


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
            return f"{value:g} is below {self.low:g}, the least that the plan's signals allow"
        if value > self.high:
            return f"{value:g} is above {self.high:g}, the most that the plan's signals allow"
        return None
