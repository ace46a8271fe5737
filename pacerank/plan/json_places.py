"""Find the line of a value in JSON text. The YAML reader can too, but is far slower."""

import json
import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

_BETWEEN = re.compile(r"[\s,:]*")
_READ = json.JSONDecoder().raw_decode


class _Place(NamedTuple):
    """The offsets in the text of an entry and of its value. In a mapping, an entry begins at its key."""

    entry: int
    value: int


class JsonPlaces:
    """Finds places in valid JSON text.

    Only the lists and mappings on a path are read, each once.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        # By the offset of the list or mapping that holds them.
        self._entries: dict[int, dict[str | int, _Place]] = {}

    def line_of(self, path: Sequence[str | int]) -> int:
        """The line of the value at a path.

        If there is no such value, it is the line of the nearest one that would hold it.
        """
        place = _Place(0, self._next_token(0))
        for step in path:
            if place.value not in self._entries:
                self._entries[place.value] = self._entries_at(place.value)
            if step not in self._entries[place.value]:
                break
            place = self._entries[place.value][step]
        return bisect_left(self._line_ends, place.entry) + 1

    @cached_property
    def _line_ends(self) -> list[int]:
        return [found.start() for found in re.finditer("\n", self._text)]

    def _entries_at(self, start: int) -> dict[str | int, _Place]:
        text = self._text
        entries: dict[str | int, _Place] = {}
        if text[start] not in "[{":
            return entries
        entry = self._next_token(start + 1)
        while text[entry] not in "]}":
            step = len(entries)
            value = entry
            if text[start] == "{":
                step, end = _READ(text, entry)
                value = self._next_token(end)
            entries[step] = _Place(entry, value)
            _, end = _READ(text, value)
            entry = self._next_token(end)
        return entries

    def _next_token(self, start: int) -> int:
        between = _BETWEEN.match(self._text, start)
        assert between
        return between.end()
