"""Check one commitment as a user wrote it."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.parsing import composed, parse_duration, parse_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.fields import Field, check_keys
from pacerank.plan.filters import COMPARISONS, Condition, Filter
from pacerank.plan.hours import Hours, spans_of
from pacerank.plan.periods import NAMED_PERIODS, Span, calendar_of

COMMITMENT_KEYS = (
    *("name", "signal", "where", "when", "measure", "at_least", "at_most", "max_price"),
    *("count", "start", "end", "description", "id", "hard", "gated", "paused"),
    *("hours", "period", "pace", "safety", "carry_over", "each"),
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
        hours=_hours(field["hours"], zone),
        calendar=calendar_of(read_period(field["period"]), zone) if field["period"].given else None,
        pace=field["pace"].choice("cheapest", "even", "asap"),
        safety=field["safety"].choice("normal", "high"),
        carry_over=field["carry_over"].switch(),
        each=field["each"].optional_text(),
    )
    _check_bounds(field, commitment)
    _check_limits(field, commitment)
    _check_pacing(field, commitment)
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
    entries = sorted(field.entries().items()) if field.given else ()
    return tuple(
        (key, _condition(each) if isinstance(each.value, Mapping) else _texts(each))
        for key, each in entries
    )


def _texts(field: Field) -> tuple[str, ...]:
    options = field.items() if isinstance(field.value, list | tuple) else [field]
    if not options:
        raise field.error("an empty list matches nothing")
    return tuple(sorted({composed(option.text(may_be_empty=True)) for option in options}))


def _condition(field: Field) -> Condition:
    check_keys(field, (*COMPARISONS, "not"))
    at_least, at_most, above, below = (field[name].optional_number() for name in COMPARISONS)
    excluded = _texts(field["not"]) if field["not"].given else ()
    condition = Condition(at_least, at_most, above, below, excluded)
    if not (condition.span or excluded):
        raise field.error(f"needs one of {', '.join(COMPARISONS)} or not")
    if condition.span and condition.span[0] >= condition.span[1]:
        low, high = (
            "at_least" if above is None else "above",
            "at_most" if below is None else "below",
        )
        raise field[low].error(f"is above {high}, so no number matches")
    return condition


def _hours(field: Field, zone: ZoneInfo) -> Hours | None:
    if not field.given:
        return None
    spans = field.items() if isinstance(field.value, list | tuple) else [field]
    if not spans:
        raise field.error("an empty list holds no time; remove hours, or write 08:00-12:00")
    for each in spans:
        each.parsed(spans_of)
    return Hours(tuple(each.text().strip() for each in spans), zone)


def _flight(field: Field, zone: ZoneInfo) -> Span | None:
    edges = (field["start"], field["end"])
    if not any(edge.given for edge in edges):
        return None
    for edge in edges:
        if not edge.given:
            raise edge.error("a flight needs both start and end")
    start = edges[0].parsed(lambda text: parse_time(text, zone))
    bare_clock = re.fullmatch(r"\d\d?:\d\d", edges[1].text().strip())
    its_day = f"{datetime.fromtimestamp(start, zone).date()} " if bare_clock else ""
    end = edges[1].parsed(lambda text: parse_time(its_day + text, zone))
    flight = Span(round(start, 6), round(end, 6))
    if flight.seconds == 0:
        day = datetime.fromtimestamp(flight.start, zone).date() + timedelta(1)
        raise field["end"].error(
            f"must be after start, since the end is not included; for that whole day write end: {day}"
        )
    if flight.seconds < 0:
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
    if commitment.measure == "share" and not (commitment.where or commitment.each):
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
        if getattr(commitment, key) and not (commitment.where or commitment.each):
            raise field[key].error("it leaves items out, so add a where that picks them")


def _check_pacing(field: Field, commitment: Commitment) -> None:
    total = commitment.measure == "total"
    if commitment.pace != "cheapest" and not total:
        cause = f"only a total has a pace, and its measure is {commitment.measure}"
        raise field["pace"].error(f"{cause}; write measure: total, or remove pace")
    if commitment.carry_over and (commitment.at_least is None or not total):
        cause = "only a floor on a total can be carried over"
        raise field["carry_over"].error(f"{cause}; give at_least on a total, or remove carry_over")
    if commitment.carry_over and commitment.whole_flight:
        cause = "a flight has no next period to carry over to"
        raise field["carry_over"].error(f"{cause}; add period: day, or remove carry_over")
