"""Check a plan as a user wrote it, and report each mistake with its line."""

from collections.abc import Collection, Mapping
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.parsing import composed, parse_duration, parse_time
from pacerank.plan.commitment import BUILT_IN_SIGNALS, Commitment, Filter
from pacerank.plan.fields import Field
from pacerank.plan.periods import NAMED_PERIODS, Span
from pacerank.plan.pricing import Pricing
from pacerank.plan.surface import Surface, Variety

SURFACE_KEYS = ("positions", "variety")
PLAN_KEYS = (
    *("objective", "commitments", *SURFACE_KEYS, "surfaces", "period", "timezone"),
    *("expected_sessions", "method", "pricing"),
)
COMMITMENT_KEYS = (
    *("name", "signal", "where", "when", "measure", "at_least", "at_most", "max_price"),
    *("count", "start", "end", "description"),
)
MOST_SIGNALS = 256


def read_commitment(field: Field, zone: ZoneInfo) -> Commitment:
    check_keys(field, COMMITMENT_KEYS, required=("name", "signal"))
    commitment = Commitment(
        name=field["name"].text(),
        signal=field["signal"].text(),
        where=_filter(field["where"]),
        when=_filter(field["when"]),
        measure=field["measure"].choice("total", "average", "share"),
        at_least=field["at_least"].optional_number(),
        at_most=field["at_most"].optional_number(),
        max_price=field["max_price"].optional_number(above=0),
        count=field["count"].choice("predicted", "observed"),
        flight=_flight(field, zone),
        description=field["description"].text(True) if field["description"].given else None,
    )
    _check_bounds(field, commitment)
    return commitment


def read_plan(root: Field) -> dict[str, Any]:
    """The arguments of `Plan`, checked."""
    if not root.given:
        raise root.error("the plan is empty; it needs at least an objective")
    check_keys(root, PLAN_KEYS, required=("objective",))
    zone = _zone(root["timezone"])
    page = _surface(root, Surface())
    named = root["surfaces"].entries() if root["surfaces"].given else {}
    surfaces = {
        name: _surface(check_keys(each, SURFACE_KEYS), page) if each.given else page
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
        "period": _period(root["period"]),
        "timezone": zone.key,
        "expected_sessions": root["expected_sessions"].optional_number(above=0),
        "method": root["method"].choice("exact", "greedy"),
        "pricing": _pricing(root["pricing"]),
    }


def check_keys(field: Field, keys: Collection[str], required: Collection[str] = ()) -> Field:
    """Report a misspelt key with its line and the nearest valid one, and a key that is missing."""
    for key, each in field.entries().items():
        if key not in keys:
            hint = did_you_mean(key, keys) or f"; the keys here are {', '.join(keys)}"
            raise each.error(f"unknown key {quoted(key)}{hint}")
    for key in required:
        if not field[key].given:
            raise field[key].error("is required")
    return field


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
    if not field["variety"].given:
        return Surface(positions)
    variety = check_keys(
        field["variety"], ("attribute", "at_most"), required=("attribute", "at_most")
    )
    limit = variety["at_most"].number(above=0)
    if not limit.is_integer() or limit > 1e9:
        raise variety["at_most"].error("must be a whole number of items")
    return Surface(positions, Variety(variety["attribute"].text(), int(limit)))


def _positions(field: Field) -> tuple[float, ...]:
    for each in field.items():
        if each.number() < 0:
            raise each.error("a slot's weight cannot be negative")
    weights = tuple(each.number() for each in field.items())
    if not any(weights):
        raise field.error("needs a slot with a weight above 0")
    return weights


def _period(field: Field) -> str:
    period = field.text().strip().lower() if field.given else "day"
    if period in NAMED_PERIODS:
        return period
    try:
        seconds = parse_duration(period)
    except InputError:
        raise field.error(
            f"{quoted(period)} is not hour, day, week, month or a duration such as 90s or 7d"
            + did_you_mean(period, NAMED_PERIODS)
        ) from None
    if seconds < 1:
        raise field.error("must be at least 1s")
    return period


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
    for each in field.items() if field.given else ():
        commitment = read_commitment(each, zone)
        if commitment.name in commitments:
            raise each["name"].error(f"{quoted(commitment.name)} is used twice")
        for name in dict(commitment.when).get("surface", ()):
            if surfaces and name not in surfaces:
                hint = did_you_mean(name, surfaces)
                raise each["when"].error(f"the plan has no surface {quoted(name)}{hint}")
        commitments[commitment.name] = commitment
    return tuple(commitments.values())


def _filter(field: Field) -> Filter:
    pairs = []
    for key, each in sorted(field.entries().items()) if field.given else ():
        options = each.items() if isinstance(each.value, list | tuple) else [each]
        if not options:
            raise each.error("an empty list matches nothing")
        pairs.append(
            (key, tuple(sorted({composed(option.text(may_be_empty=True)) for option in options})))
        )
    return tuple(pairs)


def _flight(field: Field, zone: ZoneInfo) -> Span | None:
    edges = (field["start"], field["end"])
    if not any(edge.given for edge in edges):
        return None
    for edge in edges:
        if not edge.given:
            raise edge.error("a flight needs both start and end")
    flight = Span(*(round(edge.parsed(lambda text: parse_time(text, zone)), 6) for edge in edges))
    if flight.seconds <= 0:
        raise field["end"].error("must be after start")
    return flight


def _check_bounds(field: Field, commitment: Commitment) -> None:
    if not commitment.bounds:
        raise field.error("needs at_least, at_most or both")
    if commitment.bounds[0][1] > commitment.bounds[-1][1]:
        raise field["at_least"].error("is above at_most")
    for sign, bound in commitment.bounds:
        each = field["at_least" if sign > 0 else "at_most"]
        if commitment.measure == "share" and not 0 <= bound <= 1:
            raise each.error("a share is between 0 and 1; write 0.15 or 15%")
        if commitment.measure == "total" and str(each.value).strip().endswith("%"):
            raise each.error("a percentage needs measure: share")
    if commitment.measure == "share" and not commitment.where:
        raise field["measure"].error("a share needs a where that picks its items")
