"""Parse text, numbers, times and durations as people and their programs write them."""

import codecs
import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

from pacerank.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# For each decimal mark, the pattern of a number that has marks between its thousands.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’\u00a0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’\u00a0\u202f]\d{3})+(,\d*)?"),
}
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?!\d),?(.*)")
_CLOCK = re.compile(r"[ T]*(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(.*)", re.IGNORECASE)
_NAMED_DATES = ("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d-%b-%Y", "%d-%b-%y")
_LAST_TIME = 7_258_118_400  # the year 2200


def encoding_of(head: bytes) -> str:
    """A file's encoding, from its byte order mark or from UTF-16's zero bytes, and otherwise UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode a whole file, which errors name as `source`.

    `encoding` is used unless the first bytes show UTF-16, UTF-32 or a byte order mark. A code page
    is never guessed: the error asks for it.
    """
    marked = encoding_of(data)
    encoding = encoding if encoding and marked == "utf-8" else marked
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"--encoding: {quoted(encoding)} is not an encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}:{line}: {undecodable(data[error.start], encoding)}") from None


def undecodable(byte: int, encoding: str) -> str:
    return (
        f"byte 0x{byte:02x} is not {encoding.upper()}; save the file as UTF-8, "
        "or name its code page, as in --encoding cp1252"
    )


def composed(text: str) -> str:
    """Text in Unicode's form NFC, for comparing. macOS stores an accent apart from its letter."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def parse_number(text: str, decimal: str = ".") -> float:
    """Read a finite number, with or without thousands marks or a percent sign.

    >>> [parse_number(text) for text in ("12,000", "12_000", "1e6", "15%")]
    [12000.0, 12000.0, 1000000.0, 0.15]
    """
    body, percent = _digits(text, decimal)
    number = float(body) / 100 if percent else float(body)
    if not math.isfinite(number):
        raise InputError(f"{quoted(text)} is not a finite number")
    return number


def parse_decimal(text: str) -> Decimal:
    """Read a number as `parse_number` does, but exactly."""
    body, percent = _digits(text, ".")
    try:
        return Decimal(body) / 100 if percent else Decimal(body)
    except ArithmeticError:
        raise InputError(f"{quoted(text)} is not a finite number") from None


def _digits(text: str, decimal: str) -> tuple[str, bool]:
    """A number as Python reads it, and whether it is a percentage."""
    body = text.strip().replace("\u2212", "-")
    percent = body.endswith("%")
    body = re.sub(r"(?<=\d)_(?=\d)", "", body.removesuffix("%").rstrip())
    if _GROUPED[decimal].fullmatch(body):
        body = re.sub(rf"[^\d+\-{decimal}]", "", body)
    body = body.replace(decimal, ".")
    if not _PLAIN.fullmatch(body):
        hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", body) else ""
        raise InputError(f"{quoted(text)} is not a number{hint}")
    return body, percent


def parse_duration(text: str) -> float:
    """Seconds in a duration such as `90s`, `1h30m` or `7d`.

    A bare number is seconds. The duration must be above 0, and under about 12 years.
    """
    body = text.strip().lower().replace(" ", "")
    body += "s" if _PLAIN.fullmatch(body) else ""
    parts = re.findall(r"(\d+\.?\d*|\.\d+)(ms|min|[smhdw])", body)
    seconds = float(sum(float(amount) * _UNITS[unit] for amount, unit in parts))
    if "".join(map("".join, parts)) != body or not 0 < seconds < 4e8:
        raise InputError(f"{quoted(text)} is not a duration such as 90s, 15m, 6h or 7d")
    return seconds


def parse_time(value: str | float, zone: tzinfo = UTC, day_first: bool | None = None) -> float:
    """Epoch seconds of a time. One that names no offset is read in `zone`.

    A number is epoch seconds, or milli-, micro- or nanoseconds where seconds would be absurd.
    `day_first` says how to read a date such as 03/04/2026, which is refused without it.
    """
    text = str(value).strip()
    try:
        # Digits such as 20260301 or 20260301080000 are a date, and not epoch seconds.
        if _PLAIN.fullmatch(text) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", text):
            seconds = float(text)
            for _ in range(3):
                seconds /= 1000 if seconds > 1e11 else 1
        else:
            moment = _datetime(re.sub(r"\s+", " ", text), day_first)
            seconds = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except InputError:
        raise
    except (ValueError, OverflowError):
        seconds = math.nan
    if not -86400 <= seconds < _LAST_TIME:
        raise InputError(f"{quoted(value)} is not a time such as 2026-03-01T08:00:00Z")
    return seconds


def day_comes_first(text: str) -> bool | None:
    """Whether a date such as 25/03/2026 has its day first. None if it could be read either way."""
    match = _NUMERIC_DATE.match(text.strip())
    if not match or len(match[1]) > 2:
        return None
    if match[2] == "." or int(match[1]) > 12:
        return True
    return False if int(match[3]) > 12 else None


def iso_time(seconds: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(seconds, zone).isoformat()


def _datetime(text: str, day_first: bool | None) -> datetime:
    if re.fullmatch(r"\d{14}", text):
        return datetime.strptime(text, "%Y%m%d%H%M%S")
    if match := _NUMERIC_DATE.fullmatch(text):
        return _with_clock(_numeric_date(match, day_first), match[5])
    if text[:8].isdigit():
        return datetime.fromisoformat(text)
    clock = re.search(r",? \d{1,2}:\d\d.*", text)
    for form in _NAMED_DATES:
        try:
            date = datetime.strptime(text[: clock.start()] if clock else text, form)
        except ValueError:
            continue
        return _with_clock(date, clock[0].lstrip(",") if clock else "")
    from email.utils import parsedate_to_datetime  # slow to load, and seldom needed

    return parsedate_to_datetime(text)


def _numeric_date(match: re.Match[str], day_first: bool | None) -> datetime:
    first = int(match[1])
    second = int(match[3])
    third = int(match[4])
    if len(match[1]) == 4:
        return datetime(first, second, third)
    if day_first is None:
        day_first = day_comes_first(match[0])
    if day_first is None and first != second:
        raise InputError(f"{quoted(match[0])} may have its day or its month first; use YYYY-MM-DD")
    day, month = (first, second) if day_first else (second, first)
    return datetime(third + 2000 if third < 100 else third, month, day)


def _with_clock(date: datetime, text: str) -> datetime:
    if not text.strip():
        return date
    clock = _CLOCK.fullmatch(text.upper())
    if not clock:
        return datetime.fromisoformat(f"{date:%Y-%m-%d}{text}")
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "PM") if clock[4] else int(clock[1])
    if hour == 24 and not float(f"{clock[2]}{clock[3] or ''}".replace(",", ".")):
        # 24:00 is the midnight that ends the day.
        date += timedelta(1)
        hour = 0
    offset = re.sub(r"^(UTC|GMT)(?=[+-])| ?(UTC|GMT)$", "", clock[5]) or ("Z" if clock[5] else "")
    return datetime.fromisoformat(
        f"{date:%Y-%m-%d}T{hour:02}:{clock[2]}:{clock[3] or '00'}{offset}"
    )
