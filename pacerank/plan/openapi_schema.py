"""The plan's JSON shape, for OpenAPI. `validation` does the checking; a test holds their keys equal."""

from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from pacerank.plan.accounts import PlanChange
from pacerank.plan.pricing import Pricing

Positive = Annotated[float, Meta(gt=0)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Value: TypeAlias = str | int | float | bool
Values: TypeAlias = Value | Annotated[list[Value], Meta(min_length=1)]
Positions = Annotated[list[Annotated[float, Meta(ge=0)]], Meta(min_length=1)]


class ConditionSchema(Struct, forbid_unknown_fields=True, rename={"excluded": "not"}):
    at_least: float | UnsetType = UNSET
    at_most: float | UnsetType = UNSET
    above: float | UnsetType = UNSET
    below: float | UnsetType = UNSET
    excluded: Values | UnsetType = UNSET


Match: TypeAlias = dict[str, Values | ConditionSchema]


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
    id: str | UnsetType = UNSET
    hard: bool = False
    gated: bool = False
    paused: bool = False
    hours: str | list[str] | UnsetType = UNSET
    period: str | UnsetType = UNSET
    pace: Literal["cheapest", "even", "asap"] = "cheapest"
    safety: Literal["normal", "high"] = "normal"
    carry_over: bool = False
    each: str | UnsetType = UNSET


class VarietySchema(Struct, forbid_unknown_fields=True):
    attribute: str
    at_most: Annotated[int, Meta(ge=1)] | UnsetType = UNSET
    apart: Annotated[int, Meta(ge=1)] | UnsetType = UNSET
    every_value: bool = False


class SurfaceSchema(Struct, forbid_unknown_fields=True):
    positions: Positions | UnsetType = UNSET
    variety: VarietySchema | list[VarietySchema] | UnsetType = UNSET


class PricingSchema(Struct, forbid_unknown_fields=True):
    policy: Literal["paced", "paper"] = "paced"
    epsilon: Annotated[float, Meta(gt=0, lt=1)] = Pricing.epsilon
    nu: Positive = Pricing.nu


class RangeSchema(Struct, forbid_unknown_fields=True):
    at_least: float | UnsetType = UNSET
    at_most: float | UnsetType = UNSET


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
    max_cost: Fraction | UnsetType = UNSET
    signals: dict[str, RangeSchema] | UnsetType = UNSET
    bad_items: Literal["refuse", "skip"] = "refuse"
    holdout: Fraction | UnsetType = UNSET
    # In the reply to an edit, and ignored in a plan that is sent:
    version: int | UnsetType = UNSET
    changes: list[PlanChange] | UnsetType = UNSET
    warnings: list[str] | UnsetType = UNSET
