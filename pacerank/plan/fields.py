"""A value somewhere in a document, read as the type that its place calls for."""

import pathlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pacerank.errors import (
    InputCode,
    InputError,
    Mistakes,
    did_you_mean,
    nearest,
    quoted,
    read_each,
)
from pacerank.parsing import decode_text, parse_number
from pacerank.plan.document import Locator, Path, path_text, read_document

T = TypeVar("T")
_UTC = ZoneInfo("UTC")
_MOST_DIGITS = 50  # this keeps products of weights and bounds far from overflow


@dataclass(frozen=True)
class Field:
    """A value and its `path` in a document. `locate` turns a path into a file and a line, for errors."""

    value: Any
    locate: Locator
    path: Path = ()
    zone: ZoneInfo = _UTC  # the zone of any time in it that names no offset

    @property
    def given(self) -> bool:
        return self.value is not None

    def error(self, cause: str, code: InputCode = "invalid") -> InputError:
        return InputError.at(path_text(self.path), cause, code, self.locate(self.path))

    def contradiction(self, cause: str) -> InputError:
        """The error for a value that is good by itself, but does not fit another key's value."""
        return self.error(cause, "contradiction")

    def __getitem__(self, key: str) -> "Field":
        return Field(self.value.get(key), self.locate, (*self.path, key), self.zone)

    def or_empty(self) -> "Field":
        """This field, or an empty mapping if it was left blank."""
        return self if self.given else replace(self, value={})

    def entries(self) -> dict[str, "Field"]:
        """The fields of a mapping whose keys are the user's own."""
        if not isinstance(self.value, Mapping):
            raise self.error("expected a mapping of keys to values")
        names = {key: Field(key, self.locate, self.path).text() for key in self.value}
        return {
            name: Field(self.value[key], self.locate, (*self.path, name), self.zone)
            for key, name in names.items()
        }

    def read_entries(self, read: Callable[["Field"], T]) -> dict[str, T]:
        entries = self.entries()
        return dict(zip(entries, read_each(read, entries.values())))

    def items(self) -> list["Field"]:
        if not isinstance(self.value, list | tuple):
            raise self.error("expected a list")
        values = enumerate(self.value)
        return [
            Field(value, self.locate, (*self.path, index), self.zone) for index, value in values
        ]

    def one_or_more(self) -> list["Field"]:
        return self.items() if isinstance(self.value, list | tuple) else [self]

    def text(self, may_be_empty: bool = False) -> str:
        if isinstance(self.value, bool):
            return str(self.value).lower()
        if not isinstance(self.value, str | int | float):
            raise self.error("expected text" if self.given else "has no value")
        text = str(self.value)
        if not text.strip() and not may_be_empty:
            raise self.error("is empty")
        if not text.isascii() and any("\ud800" <= char <= "\udfff" for char in text):
            raise self.error("is not valid Unicode")
        return text

    def parsed(self, parse: Callable[[str], T]) -> T:
        text = self.text()
        try:
            return parse(text)
        except InputError as error:
            raise self.error(str(error)) from None

    def number(self, above: float | None = None) -> float:
        if isinstance(self.value, Mapping | list):
            raise self.error("expected a number")
        number = self.parsed(parse_number)
        if abs(number) > 10.0**_MOST_DIGITS:
            raise self.error(f"must have at most {_MOST_DIGITS} digits before its point")
        if above is not None and number <= above:
            raise self.error(f"must be above {above:g}")
        return number

    def switch(self) -> bool:
        """A yes or a no."""
        return bool(self.choice("false", "true", "no", "yes") in ("true", "yes"))

    def fraction(self, advice: str) -> float:
        """A number from 0 to 1, or a percentage. `advice` is an example for the error to give."""
        if not 0 <= (number := self.number()) <= 1:
            raise self.error(f"must be between 0 and 100%; write it as {advice}")
        return number

    def choice(self, *options: str) -> Any:
        word = self.text().strip().lower()
        if word not in options:
            hint = did_you_mean(word, options)
            raise self.error(f"{quoted(self.value)} is not one of {', '.join(options)}{hint}")
        return word


def load_document(path: str, encoding: str | None = None) -> Field:
    try:
        data = pathlib.Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return parse_document(decode_text(data, path, encoding), path)


def parse_document(text: str | bytes, source: str) -> Field:
    text = decode_text(text, source) if isinstance(text, bytes) else text
    return Field(*read_document(text, source))


def check_keys(
    field: Field, keys: Collection[str], required: Collection[str], mistakes: Mistakes
) -> set[str]:
    """Note each misspelt key with the nearest valid one, and each key that is missing.

    Returns the keys that have no value because they were misspelt or missing.
    """
    unknown = set()
    for key, entry in field.entries().items():
        if key not in keys:
            hint = did_you_mean(key, keys) or f"; the keys here are {', '.join(keys)}"
            mistakes.note(entry.error(f"unknown key {quoted(key)}{hint}", "unknown_key"))
            meant = nearest(key, keys)
            if meant and not field[meant].given:
                unknown.add(meant)
    for key in required:
        if not field[key].given and key not in unknown:
            mistakes.note(field[key].error("is required", "required"))
            unknown.add(key)
    return unknown
