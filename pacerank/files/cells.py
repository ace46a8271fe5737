"""Read a frame's columns as numbers, lists, texts and times.

Typed columns go straight to arrays. Text is parsed once for each distinct value, and only where
Arrow's own cast cannot do it.
"""

import json
import re
from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Flags, Floats, Ints, offsets, owners, spans
from pacerank.errors import InputError, plain, quoted
from pacerank.files.frame import Frame
from pacerank.files.quick_times import quick_times
from pacerank.files.source import Reading
from pacerank.parsing import composed, day_comes_first, parse_number, parse_time
from pacerank.plan.numerals import as_numeral
from pacerank.plan.signal_range import Range
from pacerank.sessions.request import LARGEST_SIGNAL, texts
from pacerank.sessions.table import Labels, Lists

T = TypeVar("T")
# The texts, in lower case, that mean that a cell has no value.
NOTHING = {"", "na", "n/a", "#n/a", "null", "none", "\\n"}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
# A number such as 1,234, whose mark could be a decimal or a thousands mark.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")
# A number in which the mark M must be a decimal mark, since it cannot be a thousands mark. That is
# so if it is not followed by exactly three digits, or follows a 0 or a long number, or follows the
# other mark O. `_pattern` fills in M and O.
_DECIMAL = r"^[+-]?(\d*M(\d\d?|\d{4,})|(0?|\d{4,})M\d+|[\dO ']+[O ']\d{3}M\d+)([eE][+-]?\d+)? ?%?$"


class Fault(NamedTuple):
    """Rows that cannot be used, and what is wrong with the first of them."""

    rows: Ints
    cause: str


class Signal(NamedTuple):
    """A column read as a signal. `present` says which rows have a value.

    A value is one number, or a list with a number for each slot. `numbers` is 0 where a row has no
    value or has a list, and `lists` is None if the column has no lists.
    """

    numbers: Floats
    present: Flags
    lists: Lists | None = None


class Cells:
    """The columns of a frame. What cannot be read is added to `faults`."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.faults: list[Fault] = []

    def fault(self, bad: Flags, cause: Callable[[int], str]) -> None:
        """Note the `bad` rows, if there are any. `cause` says what is wrong, given the first one."""
        if len(rows := np.flatnonzero(bad)):
            self.faults.append(Fault(rows, cause(int(rows[0]))))

    def column(self, header: str) -> Any:
        column = self.frame.table[header]
        return (
            column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
        )

    def encoded(self, header: str) -> tuple[Ints, Any]:
        """A code for each row, -1 if it is null, and the distinct values that the codes stand for."""
        try:
            return _encoded(self.frame.table[header])
        except pa.ArrowException:
            raise self._wrong_type(header) from None

    def ids(self, header: str) -> tuple[Ints, Any]:
        """Each row's code, and the ids as text.

        `007` stays apart from `7`. `7.0` becomes `7` if every id ends in `.0`.
        """
        codes, ids = self.encoded(header)
        ids = ids.cast(pa.string())
        if pc.all(pc.match_substring_regex(ids, r"^(-?\d+\.0)?$")).as_py():
            ids = pc.replace_substring_regex(ids, r"\.0$", "")
        return codes, ids

    def signal(self, header: str) -> Signal:
        column = self.column(header)
        if is_list(column.type):
            signal = self._listed(header, column.combine_chunks())
        else:
            signal = self._cast(column) or self._parsed(header)
        bad = _outside(signal, -LARGEST_SIGNAL, LARGEST_SIGNAL)
        self.fault(
            bad, lambda row: f"{header}: {quoted(column[row].as_py())} is not a finite number"
        )
        return signal

    def check_range(self, name: str, signal: Signal, allowed: Range) -> None:
        def cause(row: int) -> str:
            listed = signal.lists and signal.lists.starts[row] >= 0
            complaint = None if listed else allowed.complaint(signal.numbers[row])
            return f"{name}: {complaint or 'a value is outside the range in the plan'}"

        self.fault(_outside(signal, allowed.low, allowed.high), cause)

    def whole_numbers(self, header: str, least: int, absent: int) -> Ints:
        """A column of integers from `least` up. A row with none, or a bad one, gets `absent`."""
        numbers, present, _ = self.signal(header)
        numbers = np.nan_to_num(numbers)
        bad = present & ((numbers != np.round(numbers)) | (numbers < least) | (numbers >= 2**31))
        self.fault(
            bad, lambda row: f"{header}: {plain(numbers[row])} is not a whole number from {least}"
        )
        return np.where(present & ~bad, numbers, absent).astype(np.int32)

    def labels(self, header: str, numbers: bool = True) -> Labels:
        """Read a column as an attribute. In text, several values are a JSON list, or are joined by `|`.

        With `numbers`, a value that is spelled as a number is read as one, unless the file marks it
        as text. A list of texts is no such mark, since the Parquet files in which the pricing job
        archives sessions store numbers in that way too.
        """
        column = self.frame.table[header]
        if is_list(column.type):
            column = column.combine_chunks()
            rows = owners(offsets(pc.list_value_length(column).fill_null(0).to_numpy()))
            codes, values = _encoded(pa.chunked_array([column.flatten()]))
            words = values.cast(pa.string()).to_pylist()
            # With `respell`, a number may be rewritten in its shortest form, as 2.5 for 2.50.
            respell = not is_text(values.type)
            texts_of_values = (as_numeral(word, respell) if numbers else word for word in words)
            return Labels.of([], map(composed, texts_of_values)).on(
                rows[codes >= 0], codes[codes >= 0]
            )
        codes, values = self.encoded(header)
        words = values.cast(pa.string()).to_pylist()
        respell = not (self.frame.typed and is_text(values.type))
        if all(word.lower() in ("true", "false", "") for word in words):
            words = [word.lower() for word in words]
        elif all(re.fullmatch(r"(-?\d+\.0)?", word) for word in words):
            # These are integers that pandas wrote as floats.
            words = [word.removesuffix(".0") for word in words]
            respell = True
        split = [_values_in(word, numbers and respell) for word in words] + [[]]
        flat = Labels.of([], (composed(text) for texts in split for text in texts))
        if all(len(texts) == 1 for texts in split[:-1]) and codes.min(initial=0) >= 0:
            rows = np.arange(len(codes), dtype=np.int32)
            plain = len(flat.vocabulary) == len(words) and flat.numeric is None
            return Labels(rows, codes, flat.vocabulary) if plain else flat.on(rows, codes)
        lengths = np.array([len(texts) for texts in split])
        picked = spans(offsets(lengths)[:-1][codes], lengths[codes])
        return flat.on(owners(offsets(lengths[codes])), picked)

    def times(self, header: str, zone: tzinfo) -> Floats:
        """Epoch seconds, or NaN where a row has none."""
        column = self.column(header)
        if pa.types.is_timestamp(column.type):
            if column.type.tz is None:
                column = pc.assume_timezone(
                    column, str(zone), ambiguous="earliest", nonexistent="latest"
                )
            ticks = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
            return np.asarray(column.cast(pa.int64()).to_numpy() / ticks, dtype=float)
        codes, values = self.encoded(header)
        if (quick := quick_times(values, zone)) is not None:
            return np.append(quick, np.nan)[codes]
        words = values.cast(pa.string()).to_pylist()
        orders = {day_comes_first(word) for word in words} - {None}
        day_first = orders.pop() if len(orders) == 1 else None
        # A spreadsheet counts days from 1900, so those from 2009 to 2036 are 40000 to 49999.
        day_numbers = all(re.fullmatch(r"(4\d{4}([.,]\d+)?)?", word) for word in words)

        def parse(word: str) -> float:
            if day_numbers and word:
                raise InputError(f"{word} may be a spreadsheet's day number; save it as a date")
            return np.nan if word.lower() in NOTHING else parse_time(word, zone, day_first)

        return np.array(self._parse_each(header, codes, words, parse, np.nan))[codes]

    def _cast(self, column: Any) -> Signal | None:
        """Read a column by Arrow's cast. Returns None if that fails or would misread it."""
        if pa.types.is_temporal(column.type):
            return None
        if is_text(column.type):
            if self._marks == {","}:
                return None
            column = pc.if_else(pc.equal(column, ""), None, column)
        try:
            numbers = column.cast(pa.float64(), safe=False)
        except pa.ArrowException:
            return None
        if not numbers.null_count:
            return Signal(numbers.to_numpy(), np.ones(len(numbers), dtype=bool))
        present = pc.is_valid(numbers).to_numpy()
        return Signal(numbers.fill_null(0.0).to_numpy(), present)

    def _parsed(self, header: str) -> Signal:
        """Read a column of text that Arrow could not cast, by parsing each distinct value."""
        if not is_text(self.column(header).type):
            raise self._wrong_type(header)
        codes, values = self.encoded(header)
        marks = _decimal_marks(values) or self._marks

        def parse(word: str) -> float | list[float] | None:
            if word.startswith("[") and word.endswith("]"):
                return [
                    parse_number(part) for part in re.split(r"[,;\s]+", word[1:-1].strip()) if part
                ]
            if word.lower() in NOTHING or word.lower() in _TRUTH:
                return _TRUTH.get(word.lower())
            return self._number(word, marks)

        parsed = self._parse_each(header, codes, values.to_pylist(), parse, None)
        present = np.array([cell is not None for cell in parsed])[codes]
        numbers = np.array([cell if isinstance(cell, float) else 0.0 for cell in parsed])[codes]
        listed = np.array([isinstance(cell, list) for cell in parsed])
        if not listed.any():
            return Signal(numbers, present)
        rows = [cell if isinstance(cell, list) else [] for cell in parsed]
        lengths = np.array([len(row) for row in rows])
        starts = np.where(listed, offsets(lengths)[:-1], -1)
        pool = np.array([value for row in rows for value in row], dtype=float)
        return Signal(numbers, present, Lists(starts[codes], lengths[codes], pool))

    def _number(self, word: str, marks: set[str]) -> float:
        """Parse a number, given the decimal `marks` that its column or its file is known to use."""
        if not _EITHER_WAY.fullmatch(word):
            fitting = [mark for mark in ".," if re.match(_pattern(mark), word)]
            return parse_number(word, fitting[0] if fitting else "," if marks == {","} else ".")
        if len(marks) == 1:
            return parse_number(word, *marks)
        if not marks and ("." in word or self.frame.delimiter == ","):
            return parse_number(word)
        raise InputError(f"{quoted(word)} may have a decimal or a thousands mark; write it plainly")

    def _listed(self, header: str, column: Any) -> Signal:
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        present = column.is_valid().to_numpy(zero_copy_only=False)
        try:
            values = column.flatten().cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowException:
            raise self._wrong_type(header) from None
        starts = np.where(present, offsets(lengths)[:-1], -1)
        return Signal(np.zeros(len(column)), present, Lists(starts, lengths, values))

    def _parse_each(
        self, header: str, codes: Ints, words: list[str], parse: Callable[[str], T], nothing: T
    ) -> list[T]:
        """Parse each distinct word, and note a fault for the rows of those that fail.

        A word that fails gives `nothing`. One more `nothing` is appended, for the code -1 of a
        null.
        """
        parsed = []
        causes = {}
        for code, word in enumerate(words):
            try:
                parsed.append(parse(word.strip()))
            except InputError as error:
                parsed.append(nothing)
                causes[code] = f"{header}: {error}"
        if causes:
            self.fault(np.isin(codes, list(causes)), lambda row: causes[int(codes[row])])
        return [*parsed, nothing]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks, of "." and ",", that the frame's text certainly uses."""
        heads = (column[:5_000] for column in self.frame.table.columns if is_text(column.type))
        return set().union(*map(_decimal_marks, heads))

    def _wrong_type(self, header: str) -> InputError:
        kind = self.column(header).type
        return InputError(f"{self.frame.files[0]}: the column {quoted(header)} holds {kind}")


def read_until_clean(frame: Frame, reading: Reading, read: Callable[[Cells], T]) -> T:
    """Call `read` on the frame. At a bad row, raise, or if bad rows are skipped, drop them and repeat."""
    while True:
        cells = Cells(frame)
        result = read(cells)
        if not cells.faults:
            return result
        first = min(cells.faults, key=lambda fault: fault.rows[0])
        rows = np.unique(np.concatenate([fault.rows for fault in cells.faults]))
        reading.bad(frame.place(int(first.rows[0])), first.cause, len(rows))
        frame = frame.without(rows)


def _outside(signal: Signal, low: float, high: float) -> Flags:
    """The rows with a value that is outside these bounds, or is NaN.

    If there are none, the array may be empty.
    """
    if (
        not signal.lists
        and low <= signal.numbers.min(initial=high) <= signal.numbers.max(initial=low) <= high
    ):
        return np.zeros(0, dtype=bool)
    bad = ~((signal.numbers >= low) & (signal.numbers <= high)) & signal.present
    if lists := signal.lists:
        bad &= lists.starts < 0
        wild = np.flatnonzero(~((lists.values >= low) & (lists.values <= high)))
        if len(wild):
            places = spans(lists.starts, lists.lengths)
            bad[owners(offsets(lists.lengths))[np.isin(places, wild)]] = True
    return bad


def _pattern(mark: str) -> str:
    return _DECIMAL.replace("M", f"[{mark}]").replace("O", ",."[mark == ","])


def _decimal_marks(column: Any) -> set[str]:
    return {
        mark for mark in ".," if pc.any(pc.match_substring_regex(column, _pattern(mark))).as_py()
    }


def _encoded(column: Any) -> tuple[Ints, Any]:
    column = column.cast(pa.string()) if pa.types.is_null(column.type) else column
    coded = pa.types.is_dictionary(column.type)
    chunks = (column.unify_dictionaries() if coded else pc.dictionary_encode(column)).chunks
    if not chunks:
        return np.empty(0, dtype=np.int32), pa.array([], pa.string())
    indices = (chunk.indices.cast(pa.int32()) for chunk in chunks)
    codes = np.concatenate(
        [(index.fill_null(-1) if index.null_count else index).to_numpy() for index in indices]
    )
    return codes, chunks[-1].dictionary


def _values_in(word: str, numbers: bool) -> list[str]:
    """The attribute values in one cell. With `numbers`, those between bars may be numbers."""
    if word.startswith("[") and word.endswith("]"):
        try:
            return texts(json.loads(word))
        except (ValueError, RecursionError):  # it may be a list as Python prints it
            return [part.strip(" '\"") for part in word[1:-1].split(",") if part.strip()]
    parts = [part.strip() for part in word.split("|") if part.strip()]
    return [as_numeral(part, respell=True) for part in parts] if numbers else parts


def is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_list(kind: Any) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
