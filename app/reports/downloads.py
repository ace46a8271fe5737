"""Name the files that people download. The console saves each under the name that it has here."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote
from zoneinfo import ZoneInfo

from pacerank.parsing import iso_time
from pacerank.plan.periods import Span

_MOST_BYTES = 150  # for users' text in a file name; file systems allow 255 bytes for the whole name
_JOINERS = "\u200c\u200d"  # Persian, Sinhala and other scripts are spelled with these
_VIRAMA = 9  # the combining class of the signs that tie two consonants together
# Unicode counts these Thai and Lao vowels as letters, though they cannot stand without a consonant.
_LEADING_VOWELS = "เแโใไເແໂໃໄ"
_TRAILING_VOWELS = "ะาำະາຳ"


class Download(NamedTuple):
    name: str
    content: bytes


def csv_name(kind: str, texts: Iterable[str | None], first: str | None, last: str | None) -> str:
    """A file name. It takes only the words of `texts`, so they cannot inject a path or a header.

    >>> csv_name("statement", ["Ærø & Co.", None], "2027-03-01", "2027-03-31")
    'statement-Ærø-Co-2027-03-01-to-2027-03-31.csv'
    """
    words = [word for text in texts for word in _words_of(text or "")]
    parts = [kind, _shortened("-".join(words)), first, last and f"to-{last}"]
    return "-".join(part for part in parts if part) + ".csv"


def attachment(name: str) -> dict[str, str]:
    """The header that names a download. A client that knows only ASCII takes the first form."""
    plain = re.sub(r"[^ -~]", "_", name)
    value = f'attachment; filename="{plain}"'
    if plain != name:
        value += f"; filename*=UTF-8''{quote(name)}"
    return {"content-disposition": value}


def days_of(span: Span, timezone: str) -> tuple[str | None, str | None]:
    """A span's first day and its last. An edge that is open gives None."""
    zone = ZoneInfo(timezone)
    first = None
    last = None
    if math.isfinite(span.start):
        first = first_day(iso_time(span.start, zone))
    if math.isfinite(span.end):
        last = last_day(iso_time(span.end, zone))
    return first, last


def first_day(start: str) -> str:
    return datetime.fromisoformat(start).date().isoformat()


def last_day(end: str) -> str:
    """The last day of a span with this end.

    An end is not included, so one at midnight belongs to the day before.
    """
    return (datetime.fromisoformat(end) - timedelta.resolution).date().isoformat()


def _words_of(text: str) -> list[str]:
    words = []
    for _, characters in groupby(unicodedata.normalize("NFC", text), _is_in_a_word):
        word = "".join(characters)
        # A mark that follows no letter belongs to something that is left out, such as an emoji.
        first_letter = next((place for place, char in enumerate(word) if char.isalnum()), None)
        if first_letter is not None:
            words.append(word[first_letter:])
    return words


def _is_in_a_word(char: str) -> bool:
    return char.isalnum() or _is_a_mark(char)


def _is_a_mark(char: str) -> bool:
    """Whether a character is a joiner or a combining mark, such as an accent."""
    return unicodedata.category(char).startswith("M") or char in _JOINERS


def _shortened(text: str) -> str:
    """Cut text to fit a file name, but never between a letter and its marks."""
    length = len(text.encode()[:_MOST_BYTES].decode(errors="ignore"))
    while 0 < length < len(text) and _belong_together(text[length - 1], text[length]):
        length -= 1
    return text[:length].rstrip("-")


def _belong_together(before: str, after: str) -> bool:
    if _is_a_mark(after) or after in _TRAILING_VOWELS:
        return True
    if after == "-":
        return False
    return before in _JOINERS + _LEADING_VOWELS or unicodedata.combining(before) == _VIRAMA
