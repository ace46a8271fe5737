"""The errors that reach a user, and the wording that they share."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from difflib import get_close_matches
from types import TracebackType
from typing import Literal, NamedTuple, Self, TypeAlias, TypeVar

T = TypeVar("T")
Given = TypeVar("Given")
InputCode: TypeAlias = Literal[
    "invalid",
    "syntax",
    "unknown_key",
    "unknown_name",
    "required",
    "duplicate",
    "contradiction",
    "over_limit",
    "too_many_mistakes",
]
MOST_MISTAKES = 1_000  # the most that one error lists


class Mistake(NamedTuple):
    """One thing that is wrong with some input.

    `detail` is the whole message. `path` is the key at fault, and `cause` is what is wrong with it.
    """

    detail: str
    path: str | None
    code: InputCode
    cause: str


class InputError(ValueError):
    """Input that cannot be used. The message is one line: where, what, and what to do.

    The message is that of the first of its `mistakes`.
    """

    def __init__(self, detail: str, code: InputCode = "invalid") -> None:
        super().__init__(detail)
        self.mistakes = [Mistake(detail, None, code, detail)]

    @classmethod
    def at(cls, path: str, cause: str, code: InputCode = "invalid", source: str = "") -> Self:
        """A mistake in the key with this path. `source` is the file and the line, if it has them."""
        detail = ": ".join(part for part in (source, path, cause) if part)
        return cls.of([Mistake(detail, path or None, code, cause)])

    @classmethod
    def of(cls, mistakes: Sequence[Mistake]) -> Self:
        error = cls(mistakes[0].detail)
        error.mistakes = list(mistakes)
        return error

    def within(self, path: str) -> "InputError":
        """An error of the first mistake alone, with `path` put in front of that mistake's path."""
        _, inner, code, cause = self.mistakes[0]
        return InputError.at(f"{path}.{inner}" if inner else path, cause, code)

    @property
    def lines(self) -> list[str]:
        return [mistake.detail for mistake in self.mistakes]


class Mistakes:
    """Gathers mistakes, so that they can be reported together.

    Used as a context manager, it catches an InputError in the block and notes it.
    """

    def __init__(self) -> None:
        self.found: list[Mistake] = []

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> bool:
        if isinstance(error, InputError):
            self.note(error)
        return isinstance(error, InputError)

    def note(self, error: InputError) -> None:
        """Add an error's mistakes.

        Once there are over `MOST_MISTAKES`, it raises the first that many, which ends the check.
        """
        self.found += error.mistakes
        if len(self.found) > MOST_MISTAKES:
            more = InputError(f"there are over {MOST_MISTAKES:,} mistakes", "too_many_mistakes")
            raise InputError.of(self.found[:MOST_MISTAKES] + more.mistakes)

    def raise_any(self) -> None:
        if self.found:
            raise InputError.of(self.found)


def read_each(read: Callable[[Given], T], values: Iterable[Given]) -> list[T]:
    """Apply `read` to each value. If any are wrong, raise one error with the mistakes of them all."""
    mistakes = Mistakes()
    results = []
    for value in values:
        with mistakes:
            results.append(read(value))
    mistakes.raise_any()
    return results


class StoreError(Exception):
    """The store cannot be reached, or refused. The message holds no password."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely misspells."""
    folded = {name.casefold().strip(): name for name in sorted(known) if name != word}
    matches = get_close_matches(word[:100].casefold().strip(), folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The tail of a message that offers the nearest known word, or nothing."""
    match = nearest(word, known)
    return "" if match is None else f"; did you mean {quoted(match)}?"


def quoted(value: object) -> str:
    """A user's value, made short and printable for a one-line message."""
    text = str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    if not text.isprintable():
        text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return f'"{text}"' if isinstance(value, str) else text


def listed(parts: Sequence[str], most: int = 10) -> str:
    """A list for a sentence, cut short if it is long."""
    return ", ".join(parts[:most]) + (
        f" and {len(parts) - most:,} more" if len(parts) > most else ""
    )


def plain(number: float, digits: int = 6, grouped: bool = True) -> str:
    """A number for a sentence, to `digits` significant digits. Its whole part is never rounded.

    It has an exponent only if it is too long to read without one.

    >>> plain(386_612.4, 4), plain(0.0000123456, 3), plain(2e6, grouped=False), plain(1e50)
    ('386,612', '0.0000123', '2000000', '1e+50')
    """
    rounded = f"{number + 0.0:.{digits}g}"
    if not 1e-20 <= abs(number) < 1e21:
        return rounded
    if abs(number) >= 10**digits:
        rounded = f"{number:.0f}"
    return format(Decimal(rounded), ",f" if grouped else "f")
