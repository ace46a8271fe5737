"""The plan's choice of pricing policy.

The policy `paper` is described in docs/method.md. It logs the share `epsilon` of a period's
sessions, and solves once on those, with each bound tightened by the factor `nu`.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from pacerank.plan.fields import Field
from pacerank.plan.keys import ALWAYS, POSITIVE, Key


def _epsilon(field: Field) -> float:
    if (epsilon := field.number(above=0)) >= 1:
        raise field.error("must be below 1")
    return epsilon


@dataclass(frozen=True)
class Pricing:
    """How prices are set. `epsilon` and `nu` are for the paper's policy."""

    policy: Annotated[Literal["paced", "paper"], ALWAYS] = "paced"
    epsilon: Annotated[float, Key(Annotated[float, Meta(gt=0, lt=1)], _epsilon), ALWAYS] = 0.1
    nu: Annotated[float, POSITIVE, ALWAYS] = 1.05
