"""The plan's JSON shape, for OpenAPI. `reader` does the checking; a test holds their keys equal."""

from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from pacerank.plan.pricing import Pricing

Positive = Annotated[float, Meta(gt=0)]
Value: TypeAlias = str | int | bool
Match: TypeAlias = dict[str, Value | Annotated[list[Value], Meta(min_length=1)]]
Positions = Annotated[list[Annotated[float, Meta(ge=0)]], Meta(min_length=1)]


class CommitmentSchema(Struct, forbid_unknown_fields=True):
    """A promise. It needs `at_least`, `at_most` or both. A flight needs both `start` and `end`."""

    name: str
    signal: str
    where: Match | UnsetType = UNSET
    when: Match | UnsetType = UNSET
    measure: Literal["total", "average", "share"] = "total"
    at_least: float | UnsetType = UNSET
    at_most: float | UnsetType = UNSET
    max_price: Positive | UnsetType = UNSET
    count: Literal["predicted", "observed"] = "predicted"
    start: str | UnsetType = UNSET
    end: str | UnsetType = UNSET
    description: str | UnsetType = UNSET


class VarietySchema(Struct, forbid_unknown_fields=True):
    attribute: str
    at_most: Annotated[int, Meta(ge=1)]


class SurfaceSchema(Struct, forbid_unknown_fields=True):
    positions: Positions | UnsetType = UNSET
    variety: VarietySchema | UnsetType = UNSET


class PricingSchema(Struct, forbid_unknown_fields=True):
    policy: Literal["paced", "paper"] = "paced"
    epsilon: Annotated[float, Meta(gt=0, lt=1)] = Pricing.epsilon
    nu: Positive = Pricing.nu


class PlanSchema(SurfaceSchema, kw_only=True):
    """What to maximise, on which pages, under which commitments."""

    objective: str | dict[str, float]
    commitments: list[CommitmentSchema] = []
    surfaces: dict[str, SurfaceSchema] | UnsetType = UNSET
    period: str = "day"
    timezone: str = "UTC"
    expected_sessions: Positive | UnsetType = UNSET
    method: Literal["exact", "greedy"] = "exact"
    pricing: PricingSchema | UnsetType = UNSET
