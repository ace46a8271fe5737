"""Check a plan as a user wrote it, and report each mistake with its line."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from pacerank.errors import did_you_mean, quoted
from pacerank.plan.commitment import BUILT_IN_SIGNALS, Commitment
from pacerank.plan.commitment_validation import read_commitment, read_period
from pacerank.plan.families import family_of
from pacerank.plan.fields import Field, check_keys
from pacerank.plan.filters import Condition
from pacerank.plan.pricing import Pricing
from pacerank.plan.signal_range import Range
from pacerank.plan.surface import Surface, Variety

SURFACE_KEYS = ("positions", "variety")
PLAN_KEYS = (
    *("objective", "commitments", *SURFACE_KEYS, "surfaces", "period", "timezone"),
    *("expected_sessions", "method", "pricing", "max_cost", "signals", "bad_items", "holdout"),
)
REPLY_KEYS = ("changes", "warnings", "version")  # so that the reply to a PUT can be put back
MOST_SIGNALS = 256


def read_plan(root: Field) -> dict[str, Any]:
    """The arguments of `Plan`, checked."""
    if not root.given:
        raise root.error("the plan is empty; it needs at least an objective")
    if isinstance(root.value, Mapping):
        root = replace(root, value={k: v for k, v in root.value.items() if k not in REPLY_KEYS})
    check_keys(root, PLAN_KEYS, required=("objective",))
    zone = _zone(root["timezone"])
    page = _surface(root, Surface())
    named = root["surfaces"].entries() if root["surfaces"].given else {}
    surfaces = {
        name: _surface(check_keys(each.or_empty(), SURFACE_KEYS), page)
        for name, each in named.items()
    }
    objective = _objective(root["objective"])
    commitments = _commitments(root["commitments"], zone, surfaces)
    signals = {*objective, *(each.signal for each in commitments)} - {*BUILT_IN_SIGNALS}
    if len(signals) > MOST_SIGNALS:
        raise root.error(f"{len(signals)} signals, over the limit of {MOST_SIGNALS}")
    return {
        "objective": objective,
        "commitments": commitments,
        "page": page,
        "surfaces": surfaces,
        "period": read_period(root["period"]),
        "timezone": zone.key,
        "expected_sessions": root["expected_sessions"].optional_number(above=0),
        "method": root["method"].choice("exact", "greedy"),
        "pricing": _pricing(root["pricing"]),
        "max_cost": root["max_cost"].fraction("5% or 0.05"),
        "ranges": _ranges(root["signals"]),
        "bad_items": root["bad_items"].choice("refuse", "skip"),
        "holdout": _holdout(root["holdout"]),
    }


def _objective(field: Field) -> dict[str, float]:
    if not isinstance(field.value, Mapping):
        return {field.text(): 1.0}
    if list(field.value) == ["weights"] and isinstance(field.value["weights"], Mapping):
        field = field["weights"]
    weights = {name: each.number() for name, each in field.entries().items()}
    if not any(weights.values()):
        raise field.error("needs a signal with a weight other than 0")
    return weights


def _surface(field: Field, inherited: Surface) -> Surface:
    """A named surface takes the plan's `positions` if it has none. Its `variety` is its own."""
    positions = _positions(field["positions"]) if field["positions"].given else inherited.positions
    variety = field["variety"]
    rules = variety.items() if isinstance(variety.value, list | tuple) else [variety]
    rules = [] if variety.value in (None, {}) else rules
    return Surface(positions, tuple(map(_variety, rules)))


def _variety(field: Field) -> Variety:
    check_keys(field, ("attribute", "at_most", "apart", "every_value"), required=("attribute",))
    at_most, apart = _whole(field["at_most"], "items"), _whole(field["apart"], "slots")
    if not (at_most or apart):
        raise field["at_most"].error("is required, unless the rule has apart")
    return Variety(field["attribute"].text(), at_most, apart, field["every_value"].switch())


def _whole(field: Field, unit: str) -> int | None:
    if (number := field.optional_number(above=0)) is None:
        return None
    if not number.is_integer() or number > 1e9:
        raise field.error(f"must be a whole number of {unit}")
    return int(number)


def _positions(field: Field) -> tuple[float, ...]:
    for each in field.items():
        if each.number() < 0:
            raise each.error("a slot's weight cannot be negative")
    weights = tuple(each.number() for each in field.items())
    if not any(weights):
        raise field.error("needs a slot with a weight above 0")
    return weights


def _ranges(field: Field) -> dict[str, Range]:
    ranges = {}
    for name, each in field.entries().items() if field.given else ():
        each = check_keys(each.or_empty(), ("at_least", "at_most"))
        ranges[name] = own = Range(
            *(each[key].optional_number() for key in ("at_least", "at_most"))
        )
        if own.low > own.high:
            raise each["at_least"].error("is above at_most")
    return ranges


def _holdout(field: Field) -> float:
    if (share := field.fraction("2% or 0.02")) == 1:
        raise field.error("must be under 100%, or no page could be steered")
    return share or 0.0


def _zone(field: Field) -> ZoneInfo:
    name = field.text().strip() if field.given else "UTC"
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, ImportError, TypeError, RecursionError):
        hint = did_you_mean(name, available_timezones())
        raise field.error(f"{quoted(name)} is not a time zone such as Europe/Oslo{hint}") from None


def _pricing(field: Field) -> Pricing:
    if not field.given:
        return Pricing()
    check_keys(field, ("policy", "epsilon", "nu"))
    pricing = Pricing(
        field["policy"].choice("paced", "paper"),
        field["epsilon"].optional_number(above=0) or Pricing.epsilon,
        field["nu"].optional_number(above=0) or Pricing.nu,
    )
    if pricing.epsilon >= 1:
        raise field["epsilon"].error("must be below 1")
    return pricing


def _commitments(
    field: Field, zone: ZoneInfo, surfaces: Mapping[str, Surface]
) -> tuple[Commitment, ...]:
    commitments: dict[str, Commitment] = {}
    ids: dict[str, str] = {}
    for each in field.items() if field.given else ():
        commitment = read_commitment(each, zone)
        if commitment.name in commitments:
            raise each["name"].error(f"{quoted(commitment.name)} is used twice")
        if (
            commitment.id
            and (first := ids.setdefault(commitment.id, commitment.name)) != commitment.name
        ):
            cause = f"{quoted(commitment.id)} is the id of {quoted(first)} too"
            raise each["id"].error(f"{cause}; give each commitment an id of its own")
        named = dict(commitment.when).get("surface", ())
        for name in named.excluded if isinstance(named, Condition) else named:
            if surfaces and name not in surfaces:
                hint = did_you_mean(name, surfaces)
                raise each["when"].error(f"the plan has no surface {quoted(name)}{hint}")
        commitments[commitment.name] = commitment
    families = [each for each in commitments.values() if each.each]
    for each, name in zip(field.items() if families else (), commitments):
        if found := family_of(name, families):
            raise each["name"].error(f"is the name of a value of {quoted(found[0].name)}")
    return tuple(commitments.values())
