"""A section with mistakes is still checked as far as its good keys allow.

So one reply tells of all mistakes, and of none that only follows from another.
"""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn, TypeVar

from pacerank.errors import InputError, Mistakes

T = TypeVar("T")


class UnreadError(Exception):
    """A check needs the value of a key that could not be read, and so cannot say anything."""


class PartlyReadError(InputError):
    """`value` is what could be read, for the checks of the section that holds it."""

    value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the mistakes can pass to another process."""
        return InputError.of, (self.mistakes,)


def raise_with(mistakes: Mistakes, value: object) -> None:
    """Raise the mistakes, if there are any."""
    if mistakes.found:
        error = PartlyReadError.of(mistakes.found)
        error.value = value
        raise error


def partly_read(kind: type[T], values: Mapping[str, Any], unread: Collection[str]) -> T:
    """An instance of a dataclass, on which the fields that are `unread` raise UnreadError."""
    partial_kind = type(kind.__name__, (kind,), dict.fromkeys(unread, property(_refuse)))
    instance: T = object.__new__(partial_kind)
    vars(instance).update(values)
    return instance


def _refuse(instance: object) -> NoReturn:
    raise UnreadError
