"""The circumstances of a page's showings, as keys: read from a request, or from an event."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pacerank.learning.circumstances import audience_key, varying_key
from pacerank.plan.plan import Plan
from pacerank.sessions.request import Attributes, texts

_MOST_REMEMBERED = 2_000
LONGEST_LABEL = 100  # characters
NO_VALUE = "(none)"
_SURFACE = "surface"
# Equal values of these types have the same text, which 1, 1.0 and True do not.
_PLAIN = {str, int, type(None)}


class Audiences(NamedTuple):
    """The audiences that a page is in, one for each of `Plan.learned_when`: packed keys, and labels."""

    keys: bytes
    labels: dict[int, str]


class AudienceReader:
    """Finds a request's audiences, and remembers them for the next with the same values."""

    def __init__(self, plan: Plan) -> None:
        self._when = plan.learned_when
        self._known: dict[tuple[object, ...], Audiences] = {}

    def read(self, context: Attributes | None, surface: str | None) -> Audiences:
        sent = tuple(_sent(self._when, context, surface))
        if not _PLAIN.issuperset(map(type, sent)):
            sent = tuple(map(_first_text, sent))
        if (audiences := self._known.get(sent)) is None:
            values = list(map(_first_text, sent))
            keys = list(map(audience_key, self._when, values))
            audiences = Audiences(packed(keys), dict(zip(keys, map(label_of, values))))
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            if sum(len(value or "") for value in values) <= LONGEST_LABEL * len(values):
                self._known[sent] = audiences
        return audiences


def of_event(
    plan: Plan,
    attributes: Attributes | None,
    context: Attributes | None,
    surface: str | None,
    is_whole: bool,
) -> bytes:
    """The packed keys of an event's circumstances.

    `is_whole` is true for an event with a receipt, where a missing value was missing from its page
    too. Any other event may just have left the value out, so its key is 0, for unknown.
    """

    def key_of(make: Callable[[str, str | None], int], name: str, sent: object) -> int:
        value = _first_text(sent)
        return make(name, value) if is_whole or value is not None else 0

    varying = [
        key_of(varying_key, attribute, (attributes or {}).get(attribute))
        for attribute in plan.learned_varying
    ]
    when = plan.learned_when
    audiences = [key_of(audience_key, *pair) for pair in zip(when, _sent(when, context, surface))]
    return packed(varying + audiences)


def packed(keys: Sequence[int]) -> bytes:
    return np.array(keys, np.uint64).tobytes()


def label_of(value: str | None) -> str:
    return NO_VALUE if value is None else str(value)[:LONGEST_LABEL]


def _sent(when: list[str], context: Attributes | None, surface: str | None) -> list[Any]:
    """The value that was sent for each name in `when`, or None."""
    context = context or {}
    return [surface or context.get(key) if key == _SURFACE else context.get(key) for key in when]


def _first_text(sent: Any) -> str | None:
    return next(iter(texts(sent)), None)
