"""The keys that hold money. They are decimals, so that a fee is what a person works out on paper."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from pacerank.errors import plain, quoted, read_each
from pacerank.parsing import iso_time, parse_decimal, parse_time
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section

_LARGEST = 10**15
_MOST_PLACES = 20
_MOST_RATE_CHANGES = 1_000


def _decimal(field: Field) -> Decimal:
    if field.text().strip().endswith("%"):
        raise field.error(f"{quoted(field.value)} is a percentage; write an amount, such as 4.50")
    number = field.parsed(parse_decimal)
    if number.copy_abs() > _LARGEST or int(number.as_tuple().exponent) < -_MOST_PLACES:
        raise field.error(f"must be within {plain(_LARGEST)}, with at most {_MOST_PLACES} places")
    return number


def _amount(field: Field) -> Decimal:
    if (amount := _decimal(field)) < 0:
        raise field.error("cannot be below 0")
    return amount.copy_abs()  # so that -0 becomes 0


def _per(field: Field) -> Decimal:
    if (per := _decimal(field)) <= 0:
        raise field.error("must be above 0; it is how many units the rate is for, such as 1000")
    return per


def as_json(number: Decimal) -> float | str:
    """A decimal for JSON: a number if a float holds it exactly, and else text."""
    if number == int(number):
        return int(number)
    return float(number) if Decimal(repr(float(number))) == number else f"{number:f}"


AMOUNT = Key(Annotated[float, Meta(ge=0)] | str, _amount, lambda amount, zone: as_json(amount))
PER = Key(Annotated[float, Meta(gt=0)] | str, _per, lambda per, zone: as_json(per))


def _start(field: Field) -> float:
    return round(field.parsed(lambda text: parse_time(text, field.zone)), 6)


@dataclass(frozen=True)
class RateChange:
    """The deliveries of pages that are ranked from `start` on are billed at this `rate`."""

    start: Annotated[float, Key(str, _start, iso_time)]
    rate: Annotated[Decimal, AMOUNT]


def _rate_changes(field: Field) -> tuple[RateChange, ...]:
    entries = field.one_or_more()
    if len(entries) > _MOST_RATE_CHANGES:
        cause = f"{len(entries):,} entries, over the limit of {_MOST_RATE_CHANGES:,}"
        raise field.error(cause, "over_limit")
    changes = read_each(_RATE_CHANGE.read, entries)
    for entry, (earlier, later) in zip(entries[1:], pairwise(changes)):
        if later.start <= earlier.start:
            cause = f"is not after the start before it, {iso_time(earlier.start, field.zone)}"
            raise entry["start"].contradiction(f"{cause}; list the changes in order of time")
    return tuple(changes)


_RATE_CHANGE = Section(RateChange)
RATE_CHANGES = Key(
    list[_RATE_CHANGE.schema],  # type: ignore[name-defined]
    _rate_changes,
    lambda changes, zone: [_RATE_CHANGE.write(change, zone) for change in changes],
)
