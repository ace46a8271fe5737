"""What a plan says of a signal: the range of its valid values, and which of several counts."""

import math
from dataclasses import dataclass
from typing import Literal

from pacerank.errors import plain


@dataclass(frozen=True)
class Range:
    """The least and the most that a signal may be.

    `repeats` says which value counts when one receipt reports the signal several times.
    """

    at_least: float | None = None
    at_most: float | None = None
    repeats: Literal["first", "largest"] = "first"

    @property
    def low(self) -> float:
        return -math.inf if self.at_least is None else self.at_least

    @property
    def high(self) -> float:
        return math.inf if self.at_most is None else self.at_most

    def complaint(self, value: float) -> str | None:
        """Why a value is out of range, or None if it is within it."""
        if value < self.low:
            return f"{plain(value)} is below {plain(self.low)}, the least that the plan's signals allow"
        if value > self.high:
            return f"{plain(value)} is above {plain(self.high)}, the most that the plan's signals allow"
        return None
