"""Values of whatever type a site sent, as Arrow columns."""

from collections.abc import Callable
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.plan.numerals import float_text

TEXTS = pa.list_(pa.string())
NUMBERS = pa.list_(pa.float64())
_NONE = type(None)


def as_text(value: Any) -> str | None:
    """A value as text. A string or None stays as it is, and a list or a boolean becomes JSON."""
    if value is None or isinstance(value, str):
        return value
    return float_text(value) if isinstance(value, float) else msgspec.json.encode(value).decode()


def text_column(values: list[Any]) -> Any:
    try:
        return pa.array(values, pa.string())
    except pa.ArrowTypeError:
        return pa.array(
            [str(value) if type(value) is int else as_text(value) for value in values], pa.string()
        )


def label_column(values: list[Any]) -> Any:
    """The column for an attribute or a key of the context. Values of several types become text."""
    kinds = set(map(type, values)) - {_NONE}
    if not kinds:
        return pa.nulls(len(values))
    if kinds == {bool}:
        return pa.array(values, pa.bool_())
    if kinds <= {int, float}:
        try:
            numbers = pa.array(values, pa.float64())  # it refuses an integer that it would round
            return numbers.cast(pa.int64()) if kinds == {int} else numbers
        except (pa.ArrowException, OverflowError):
            return text_column(values)
    if list not in kinds:
        return text_column(values)
    if kinds == {list}:
        try:
            return pa.array(values, TEXTS)
        except pa.ArrowTypeError:
            pass
    lists = [value if value is None or type(value) is list else [value] for value in values]
    return pa.array([parts and [as_text(part) for part in parts] for parts in lists], TEXTS)


def signal_columns(values: list[Any]) -> tuple[Any, Any]:
    """A signal's numbers, and its lists by slot. Either is None if it has none."""
    kinds = set(map(type, values)) - {_NONE}
    if kinds == {float}:
        return pa.array(values, pa.float64()), None
    numbers = None
    lists = None
    if kinds & {int, float}:
        numbers = pa.array([_number(value) for value in values], pa.float64())
    if list in kinds:
        lists = pa.array(
            [[*map(_number, value)] if type(value) is list else None for value in values], NUMBERS
        )
    return numbers, lists


def common_type(first: Any, second: Any) -> Any:
    """The type that holds the values of both."""
    kinds = {first, second} - {pa.null()}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.null()
    if kinds == {pa.int64(), pa.float64()}:
        return pa.float64()
    return TEXTS if TEXTS in kinds else pa.string()


def widened(column: Any, kind: Any) -> Any:
    """A column as a type that `common_type` gave."""
    if column.type == kind:
        return column
    if pa.types.is_null(column.type) or kind == pa.float64():
        return column.cast(kind)
    if kind == TEXTS:
        return each_distinct(column, lambda value: [as_text(value)], kind)
    return each_distinct(column, as_text, kind)


def each_distinct(column: Any, convert: Callable[[Any], Any], kind: Any) -> Any:
    """Convert a column, calling `convert` once for each distinct value that is not null."""
    coded = pc.dictionary_encode(column)
    return pa.array(map(convert, coded.dictionary.to_pylist()), kind).take(coded.indices)


def _number(value: Any) -> float | None:
    """The value as a float, or None if it is no number.

    Ranking checks only the signals that the plan reads, so another may hold anything.
    """
    return (
        float(value)
        if type(value) is float or (type(value) is int and abs(value) < 1e308)
        else None
    )
