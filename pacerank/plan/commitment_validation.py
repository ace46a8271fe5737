"""Check one commitment as a user wrote it."""

from zoneinfo import ZoneInfo

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.parsing import composed, parse_duration, parse_time
from pacerank.plan.commitment import Commitment, Filter
from pacerank.plan.fields import Field, check_keys
from pacerank.plan.periods import NAMED_PERIODS, Span

COMMITMENT_KEYS = (
    *("name", "signal", "where", "when", "measure", "at_least", "at_most", "max_price"),
    *("count", "start", "end", "description", "id", "hard", "gated", "paused"),
)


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
        description=field["description"].optional_text(may_be_empty=True),
        id=field["id"].optional_text(),
        hard=field["hard"].switch(),
        gated=field["gated"].switch(),
        paused=field["paused"].switch(),
    )
    _check_bounds(field, commitment)
    _check_limits(field, commitment)
    return commitment


def read_period(field: Field) -> str:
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


def _check_limits(field: Field, commitment: Commitment) -> None:
    if commitment.hard and commitment.at_most is None:
        raise field["hard"].error("only a cap can be hard; add at_most, or remove hard")
    if commitment.hard and commitment.measure != "total":
        cause = f"only a total can have a hard cap, and its measure is {commitment.measure}"
        raise field["hard"].error(f"{cause}; write measure: total, or remove hard")
    if commitment.hard and (commitment.at_most or 0) < 0:
        raise field["at_most"].error("a hard cap cannot be below 0; write 0 to block its items")
    for key in ("hard", "gated"):
        if getattr(commitment, key) and not commitment.where:
            raise field[key].error("it leaves items out, so add a where that picks them")
