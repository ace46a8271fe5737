"""A session as clients send it, and how a mistake in one is named."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Struct

from pacerank.errors import InputCode, InputError, quoted
from pacerank.parsing import composed
from pacerank.plan.numerals import Numeral, float_text

T = TypeVar("T")

# Far enough below overflow that the ledger's sums stay finite.
LARGEST_SIGNAL = 1e150
MOST_ITEMS = 60_000  # the solver numbers a page's items in 16 bits
MOST_VIEWS = 1_000_000  # the most views that a cached page may claim

Id: TypeAlias = str | int
Number = Annotated[float, Meta(ge=-LARGEST_SIGNAL, le=LARGEST_SIGNAL)]
Slot = Annotated[int, Meta(ge=1, le=2**31 - 1)]
Count = Annotated[int, Meta(ge=0, le=2**31 - 1)]
Views = Annotated[int, Meta(ge=1, le=MOST_VIEWS)]
Scalar: TypeAlias = str | int | float | bool | None
Attributes: TypeAlias = dict[str, Scalar | list[Scalar]]
Signals: TypeAlias = dict[str, Number | list[Number] | None]

_READ_LIST = msgspec.json.Decoder(list[msgspec.Raw]).decode
_READ_OBJECT = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_READ_SIGNAL = msgspec.json.Decoder(Number | list[Number] | None).decode
_READ_ATTRIBUTE = msgspec.json.Decoder(Scalar | list[Scalar]).decode


class Limits(NamedTuple):
    """The most items and slots that a request may have."""

    items: int = MOST_ITEMS
    slots: int = MOST_ITEMS


class Item(Struct, omit_defaults=True, gc=False):
    """A candidate. A signal is a number, a list with its value in each slot, or null if it is missing.

    `outcomes` is only for files. The reader of files checks it, and ranking never looks at it.
    """

    id: Id
    signals: Signals = {}
    attributes: Attributes | None = None
    pin: Slot | None = None
    outcomes: Any = None


class Session(Struct, omit_defaults=True):
    """One page view. `time` is read by the offline commands alone."""

    items: list[Item]
    session_id: Id | None = None
    slots: Count | None = None
    surface: str | None = None
    context: Attributes | None = None
    time: str | float | None = None
    first_slot: Slot | None = None
    reader: Any = None
    max_views: Views | None = None


def decode(body: bytes | msgspec.Raw, kind: type[T]) -> T:
    """Read JSON as `kind`, or say which field is wrong."""
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        raise _name_the_field(str(error), bytes(body)) from None
    except msgspec.DecodeError as error:
        raise InputError(_name_the_syntax(str(error), bytes(body)), "syntax") from None
    except UnicodeDecodeError:
        raise InputError("body: not UTF-8 text", "syntax") from None
    except RecursionError:
        raise InputError("body: nested too deeply", "over_limit") from None


def encode(request: Mapping[str, Any]) -> bytes:
    """A request held as Python data, numpy values included, as JSON."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        raise TypeError(f"cannot read a {type(value).__name__}")

    try:
        return msgspec.json.encode(request, enc_hook=plain)
    except (TypeError, UnicodeEncodeError) as error:
        raise InputError(f"request: {error}") from None


def texts(value: Scalar | Sequence[Scalar]) -> list[str]:
    """An attribute's values as the text that they are compared by."""
    if isinstance(value, str):
        return [composed(value)]
    if type(value) is int:
        return [Numeral(value)]
    if isinstance(value, float):
        return [Numeral(float_text(value))] if math.isfinite(value) else []
    if isinstance(value, Sequence):
        return [text for part in value for text in texts(part)]
    return [] if value is None else [str(value).lower()]


def context_texts(context: Attributes | None, surface: str | None) -> dict[str, list[str]]:
    """What a commitment's `when` is matched against."""
    values = {key: texts(value) for key, value in (context or {}).items()}
    return values if surface is None else values | {"surface": [surface]}


def check_size(items: int, slots: int, limits: Limits) -> None:
    if items > limits.items:
        raise InputError.at(
            "items", f"{items} items, over the limit of {limits.items}", "over_limit"
        )
    if slots > limits.slots:
        cause = f"a page of {slots} slots, over the limit of {limits.slots}"
        raise InputError.at("slots", cause, "over_limit")


def _name_the_field(message: str, body: bytes) -> InputError:
    """Turn msgspec's message about a wrong value into an error with the field's path."""
    cause, _, place = message.partition(" - at `$")
    path = place.rstrip("`").lstrip(".")
    if "[...]" in path:
        path = path.replace("[...]", "." + _bad_key(body, path.partition("[...]")[0]), 1)
    if "out of range" in cause or "e+150" in cause:
        cause = f"not a finite number within ±{LARGEST_SIGNAL:g}: its score would overflow"
    cause = cause.replace("`", "").replace("float", "number").replace("Object missing", "missing")
    code: InputCode = "required" if cause.startswith("missing") else "invalid"
    cause = cause[0].lower() + cause[1:200]
    return InputError.at(path, cause, code, source="" if path else "body")


def _bad_key(body: bytes, path: str) -> str:
    """msgspec's paths leave out the keys of a mapping. Find the one whose value it refused."""
    node = msgspec.Raw(body)
    steps = re.findall(r"\w+", path)
    read_value = _READ_SIGNAL if steps[-1:] == ["signals"] else _READ_ATTRIBUTE
    try:
        for step in steps:
            node = _READ_LIST(node)[int(step)] if step.isdigit() else _READ_OBJECT(node)[step]
        values = _READ_OBJECT(node)
    except (ValueError, LookupError, RecursionError, msgspec.MsgspecError):
        return "*"
    for key, value in values.items():
        try:
            read_value(value)
        except (ValueError, msgspec.MsgspecError):
            return quoted(key)[1:-1]
    return "*"


def _name_the_syntax(message: str, body: bytes) -> str:
    """NaN and Infinity are not JSON, but some encoders write them. Name the key that has one."""
    at = re.search(r"byte (\d+)", message)
    offset = int(at[1]) if at else 0
    if not (word := re.match(rb"-?(NaN|Infinity)", body[offset : offset + 9])):
        return f"body: not JSON: {message.removeprefix('JSON is malformed: ')}"
    keys = re.findall(rb'"([^"]{1,60})"\s*:', body[max(0, offset - 50_000) : offset])
    key = quoted(keys[-1].decode(errors="replace"))[1:-1] if keys else "body"
    return f"{key}: {word[1].decode()} at byte {offset} is not a finite number"
