"""Check a section that has mistakes as far as its good keys allow.

So one reply reports all mistakes, but none that merely follows from another.
"""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn, TypeVar

from pacerank.errors import InputError, Mistakes

T = TypeVar("T")


class UnreadError(Exception):
    """A check needs the value of a key that could not be read, and so cannot say anything."""


class PartlyReadError(InputError):
    """The mistakes in a section. `value` is the part that could be read, for the enclosing
    section's checks.
    """

    value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the mistakes, since `value` is of a class that another process does not have."""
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
