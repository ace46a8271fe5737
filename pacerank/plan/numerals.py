"""Equal numbers match, however the plan spells them.

Values are compared as text. A plan keeps the text that was typed, since accounts are digests of it.
A number in a session becomes a `Numeral`, which also matches the `spellings` of the plan's texts.
So the number 2.5 matches "2.50" in a plan, and the text "2.5" does not.
"""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

# A number as a plan may spell it. Text with a leading zero, such as 007, is a code and not a
# number.
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)


class Numeral(str):
    """The text of a value that was sent as a number."""

    __slots__ = ()


def float_text(number: float) -> str:
    """A float's shortest text, with no ".0" at the end. Adding 0.0 turns -0.0 into 0.0."""
    return repr(number + 0.0).removesuffix(".0")


def spellings(text: str) -> tuple[str, ...]:
    """The texts that a `Numeral` may have if its number equals this text. A large whole number has
    one as an integer and another as a float.

    >>> spellings("2.50"), spellings("1e16"), spellings("007")
    (('2.5',), ('10000000000000000', '1e+16'), ())
    """
    if not _NUMBER.fullmatch(text) or not math.isfinite(nearest_float := float(text)):
        return ()
    float_spelling = float_text(nearest_float)
    if not nearest_float.is_integer() or (float_spelling == text and abs(nearest_float) < 2**53):
        return (float_spelling,)
    if (exact := Decimal(text)) != (whole := int(exact)):
        return ()  # it only looks whole because it has more digits than a float holds
    has_float_spelling = float_spelling != str(whole) and exact in (
        Decimal(nearest_float),
        Decimal(float_spelling),
    )
    return (str(whole), float_spelling) if has_float_spelling else (str(whole),)


def respellings(texts: Iterable[str]) -> frozenset[str]:
    """The numerals that equal one of these texts, and are spelled otherwise."""
    return frozenset(spelling for text in texts for spelling in spellings(text) if spelling != text)


def as_numeral(text: str, respell: bool = False) -> str:
    """The text as a `Numeral` if it is spelled exactly as one, or else unchanged.

    With `respell`, any spelling of a number becomes its numeral.
    """
    found = spellings(text)
    if text in found:
        return Numeral(text)
    return Numeral(found[-1 if "e" in text.lower() else 0]) if found and respell else text


def as_sent(text: str) -> str | int | float:
    """The JSON value that gives this text: a number for a `Numeral`, and else the text itself."""
    if type(text) is not Numeral:
        return text
    return int(text) if text.lstrip("-").isdigit() else float(text)
