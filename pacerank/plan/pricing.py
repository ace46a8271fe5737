"""The plan's choice of pricing policy."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Pricing:
    policy: Literal["paced", "paper"] = "paced"
    epsilon: float = 0.1
    nu: float = 1.05
