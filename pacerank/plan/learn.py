"""How a plan learns one signal from its events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from pacerank.errors import InputError, quoted, read_each
from pacerank.parsing import parse_duration
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section

# The name of the bonus for exploring, which the core treats as one more signal of the objective.
EXPLORATION = "(exploration)"
MOST_LEARNED = 8  # the most signals that a plan may learn
_MOST_NAMES = 8  # the most names in each of `by`, `varying` and `when`
_MOST_EXPLORED = 100


def _names(field: Field) -> tuple[str, ...]:
    entries = field.one_or_more()
    if len(entries) > _MOST_NAMES:
        raise field.error(f"{len(entries)} names, over the limit of {_MOST_NAMES}", "over_limit")
    names = read_each(Field.text, entries)
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise field.error(f"{quoted(twice)} is there twice", "duplicate")
    return tuple(names)


def _explore(field: Field) -> float:
    if not 0 <= field.number() <= _MOST_EXPLORED:
        raise field.error(
            f"must be from 0, which never explores, to {_MOST_EXPLORED}; the default is 1"
        )
    return field.number()


_NAMES = Key(str | list[str], _names, lambda names, zone: list(names))
_EXPLORE = Key(Annotated[float, Meta(ge=0, le=_MOST_EXPLORED)], _explore)
_HALF_LIFE = Key(
    str | float,
    lambda field: field.parsed(parse_duration),
    lambda seconds, zone: f"{seconds:f}".rstrip("0").rstrip(".") + "s",
)


@dataclass(frozen=True)
class Learn:
    """A signal's predictions are corrected, or supplied, from its events."""

    by: Annotated[tuple[str, ...], _NAMES] = ()  # attributes by which items are taken to be alike
    explore: Annotated[float, _EXPLORE] = 1.0  # scales the bonus for trying uncertain items
    half_life: Annotated[float | None, _HALF_LIFE] = None  # seconds in which evidence halves
    watch: bool = False  # it learns and reports, and changes no page and no count
    varying: Annotated[tuple[str, ...], _NAMES] = ()  # attributes that differ from page to page
    when: Annotated[tuple[str, ...], _NAMES] = ()  # keys of the context, whose values are audiences

    @property
    def audiences(self) -> tuple[str, ...]:
        """The keys whose values split sessions into audiences: those of `when`, and `surface`."""
        return tuple(dict.fromkeys([*self.when, "surface"]))


def _check_names(field: Field, learn: Learn) -> Iterator[InputError]:
    for name in sorted({*learn.by} & {*learn.varying}):
        yield field["varying"].contradiction(
            f"{quoted(name)} is in by too; keep it here if it differs from page to page for one item, "
            "and else in by"
        )


LEARN = Section(Learn, _check_names).by_name()


def by_of(learn: Mapping[str, Learn]) -> list[str]:
    """The attributes that any signal is learned by."""
    return sorted({name for settings in learn.values() for name in settings.by})
