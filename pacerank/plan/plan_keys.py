"""The keys at the top of a plan that are more than a word or a number."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Meta

from pacerank.errors import InputError, Mistakes, did_you_mean, quoted
from pacerank.plan.commitment import COMMITMENT, Commitment
from pacerank.plan.daily_caps import cap_name, name_is_taken
from pacerank.plan.families import family_of
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section
from pacerank.plan.partly_read import PartlyReadError, UnreadError, raise_with
from pacerank.plan.pricing import Pricing
from pacerank.plan.signal_range import Range
from pacerank.plan.surface import Surface


def _check_range(field: Field, allowed: Range) -> Iterator[InputError]:
    if allowed.low > allowed.high:
        yield field["at_least"].contradiction("is above at_most")


def _holdout(field: Field) -> float:
    if (share := field.fraction("2% or 0.02")) == 1:
        raise field.error("must be under 100%, or no page could be steered")
    return share


def zone_or_utc(field: Field) -> ZoneInfo:
    """The zone to read the plan's times in. A bad one gives UTC, and is reported when its key is read."""
    try:
        return read_zone(field)
    except InputError:
        return ZoneInfo("UTC")


def read_zone(field: Field) -> ZoneInfo:
    name = field.text().strip() if field.given else "UTC"
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, ImportError, TypeError, RecursionError):
        hint = did_you_mean(name, available_timezones())
        raise field.error(f"{quoted(name)} is not a time zone such as Europe/Oslo{hint}") from None


def _commitments(field: Field) -> tuple[Commitment, ...]:
    mistakes = Mistakes()
    entries = field.items()
    commitments = []
    for entry in entries:
        try:
            commitments.append(COMMITMENT.read(entry))
        except PartlyReadError as error:
            mistakes.note(error)
            commitments.append(error.value)
        except InputError as error:
            mistakes.note(error)
            commitments.append(COMMITMENT.unread())
    for clash in _clashes(entries, commitments):
        mistakes.note(clash)
    raise_with(mistakes, tuple(commitments))
    return tuple(commitments)


def _clashes(entries: list[Field], commitments: list[Commitment]) -> Iterator[InputError]:
    """An error for each name or id that two commitments would share.

    A family also takes the names of its members, and a `daily_cap` takes a name for its cap.
    """
    families = []
    for commitment in commitments:
        with suppress(UnreadError):
            if commitment.name and commitment.each:
                families.append(commitment)
    names = set()
    ids: dict[str, str] = {}
    for entry, commitment in zip(entries, commitments):
        with suppress(UnreadError):
            name = commitment.name
            if name in names:
                yield entry["name"].error(f"{quoted(name)} is used twice", "duplicate")
            names.add(name)
            if found := family_of(name, families):
                cause = f"is the name of a value of {quoted(found[0].name)}"
                yield entry["name"].error(cause, "duplicate")
            first = ids.setdefault(commitment.id, name) if commitment.id else name
            if first != name:
                cause = f"{quoted(commitment.id)} is the id of {quoted(first)} too"
                advice = "give each commitment an id of its own"
                yield entry["id"].error(f"{cause}; {advice}", "duplicate")
    for entry, commitment in zip(entries, commitments):
        with suppress(UnreadError):
            if commitment.daily_cap is not None and cap_name(commitment.name) in names:
                yield entry["daily_cap"].error(name_is_taken(commitment.name), "duplicate")


_FRACTION = Annotated[float, Meta(ge=0, le=1)]
_SURFACE = Section(Surface)
_PRICING = Section(Pricing)
COMMITMENTS = Key(
    Annotated[list[COMMITMENT.schema], Meta(extra_json_schema={"default": []})],  # type: ignore[name-defined]
    _commitments,
    lambda commitments, zone: [
        COMMITMENT.write(commitment, zone) for commitment in commitments if not commitment.cap_of
    ],
)
# The keys of the plan's own page stand at the top of the plan, among its other keys.
PAGE = Key(_SURFACE.types, _SURFACE.read_among_others, _SURFACE.write)
SURFACES = _SURFACE.by_name()
PRICING = Key(
    _PRICING.schema,
    _PRICING.read,
    lambda pricing, zone: (
        {"policy": "paced"} if pricing == Pricing() else _PRICING.write(pricing, zone)
    ),
)
MAX_COST = Key(_FRACTION, lambda field: field.fraction("5% or 0.05"))
SIGNALS = Section(Range, _check_range).by_name("signals")
HOLDOUT = Key(_FRACTION, _holdout)
