"""The keys of a commitment that are more than a word or a number."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from msgspec import Meta

from pacerank.errors import InputError, Mistakes, did_you_mean, quoted, read_each
from pacerank.parsing import composed, iso_time, parse_duration, parse_time
from pacerank.plan.fields import Field, check_keys
from pacerank.plan.filters import COMPARISONS, Condition, Filter, filter_dict
from pacerank.plan.hours import Hours, spans_of
from pacerank.plan.keys import Key, schema_of
from pacerank.plan.periods import NAMED_PERIODS, NO_END, Span, calendar_of

_LAST_YEAR = "9999-"  # databases write this year to mean no end
# The types, for the schema, of what a filter may ask of an attribute: a value, a list of values, or
# a condition such as `{at_least: 3}`.
_VALUE = str | int | float | bool
_VALUES: Any = _VALUE | Annotated[list[_VALUE], Meta(min_length=1)]
_CONDITION = dict.fromkeys(COMPARISONS, float) | {"not": _VALUES}
_WANTED: Any = _VALUES | schema_of(Condition, _CONDITION)


def read_period(field: Field) -> str:
    period = field.text().strip().lower()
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
    return tuple(sorted(field.read_entries(_wanted).items()))


def _wanted(field: Field) -> Condition | tuple[str, ...]:
    return _condition(field) if isinstance(field.value, Mapping) else _texts(field)


def _texts(field: Field) -> tuple[str, ...]:
    if not (options := field.one_or_more()):
        raise field.error("an empty list matches nothing")
    texts = read_each(lambda option: composed(option.text(may_be_empty=True)), options)
    return tuple(sorted(set(texts)))


def _condition(field: Field) -> Condition:
    mistakes = Mistakes()
    check_keys(field, _CONDITION, (), mistakes)
    bounds: dict[str, Any] = {}
    for key in COMPARISONS:
        with mistakes:
            if field[key].given:
                bounds[key] = field[key].number()
    with mistakes:
        excluded = _texts(field["not"]) if field["not"].given else ()
    mistakes.raise_any()
    condition = Condition(**bounds, excluded=excluded)
    if not (condition.span or excluded):
        raise field.error(f"needs one of {', '.join(COMPARISONS)} or not", "required")
    if condition.span and condition.span[0] >= condition.span[1]:
        low = "above" if "above" in bounds else "at_least"
        high = "below" if "below" in bounds else "at_most"
        raise field[low].contradiction(f"is above {high}, so no number matches")
    return condition


def _hours(field: Field) -> Hours:
    if not (spans := field.one_or_more()):
        raise field.error("an empty list holds no time; remove hours, or write 08:00-12:00")
    read_each(lambda entry: entry.parsed(spans_of), spans)
    return Hours(tuple(field.text().strip() for field in spans), field.zone)


def _flight(field: Field) -> Span:
    """Read `start` and `end`. A commitment with a period of its own may leave out `end`."""
    end = field["end"]
    if not field["start"].given or (end.given and not end.text().strip().startswith(_LAST_YEAR)):
        return _span(field, "a flight")
    if not field["period"].given:
        advice = "to run from start on, give it a period of its own, such as period: day"
        raise end.error(f"a flight needs both start and end; {advice}", "required")
    return Span(round(field["start"].parsed(lambda text: parse_time(text, field.zone)), 6), NO_END)


def _written(span: Span, zone: ZoneInfo) -> dict[str, str]:
    end = {} if span.end == NO_END else {"end": iso_time(span.end, zone)}
    return {"start": iso_time(span.start, zone), **end}


def _span(field: Field, what: str) -> Span:
    """Read `start` and `end`. An end that is only a time of day is on the day of the start.

    `what` names the span in messages.
    """
    zone = field.zone
    mistakes = Mistakes()
    start = 0.0
    with mistakes:
        start = _edge(field["start"], what).parsed(lambda text: parse_time(text, zone))
    with mistakes:
        edge = _edge(field["end"], what)
        bare_clock = re.fullmatch(r"\d\d?:\d\d", edge.text().strip())
        its_day = f"{datetime.fromtimestamp(start, zone).date()} " if bare_clock else ""
        end = edge.parsed(lambda text: parse_time(its_day + text, zone))
    mistakes.raise_any()
    flight = Span(round(start, 6), round(end, 6))
    if flight.seconds == 0:
        day = datetime.fromtimestamp(flight.start, zone).date() + timedelta(1)
        raise field["end"].contradiction(
            f"must be after start, since the end is not included; for that whole day write end: {day}"
        )
    if flight.seconds < 0:
        raise field["end"].contradiction("must be after start")
    return flight


def _edge(field: Field, what: str) -> Field:
    if not field.given:
        raise field.error(f"{what} needs both start and end", "required")
    return field


# Each key has its type for the schema, a function that reads it, and one that writes it.
FILTER = Key(dict[str, _WANTED], _filter, lambda pairs, zone: filter_dict(pairs))
HOURS = Key(str | list[str], _hours, lambda hours, zone: list(hours.texts))
FLIGHT = Key({"start": str, "end": str}, _flight, _written)
SPAN = Key({"start": str, "end": str}, lambda field: _span(field, "an entry"), _written)
OWN_PERIOD = Key(
    str,
    lambda field: calendar_of(read_period(field), field.zone),
    lambda calendar, zone: calendar.period,
    name="period",
)
