"""Write an export's rows as Parquet or as CSV."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from pacerank.errors import InputError
from pacerank.files.exported import FORMULA, LABELS
from pacerank.page_log.values import each_distinct

Writer = Callable[[Path, Any, Iterable[Any]], None]
# Matches text that would not be read back unchanged from a cell, and so is written as a JSON list.
# That is text which is empty, has space at an end, is in brackets, or has a control character.
_NEEDS_A_LIST = r"^$|^[\s\p{Z}]|[\s\p{Z}]$|^\[.*\]$|[\x00-\x1f]"


def writer_for(path: Path) -> Writer:
    writers = {".parquet": _parquet, ".pq": _parquet, ".csv": _csv}
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: give a name that ends in .parquet or .csv")
    return writers[path.suffix.lower()]


def _parquet(path: Path, schema: Any, tables: Iterable[Any]) -> None:
    """Write one or more tables as Parquet.

    Arrow's schema is not stored, so dictionary columns are read back as text.
    """
    tables = iter(tables)
    first = next(tables)
    # Signals' values seldom repeat, so a dictionary would only cost time.
    signals = ("signals.", "learned.")
    dictionary_columns = [name for name in schema.names if not name.startswith(signals)]
    dictionary_columns += [f"{name}.list.element" for name in dictionary_columns]
    with pq.ParquetWriter(
        path,
        first.schema,
        compression="zstd",
        use_dictionary=dictionary_columns,
        store_schema=False,
    ) as writer:
        writer.write_table(first)
        del first
        for table in tables:
            if len(table):
                writer.write_table(table)


def _csv(path: Path, schema: Any, tables: Iterable[Any]) -> None:
    with pa.OSFile(str(path), "wb") as file:
        for number, table in enumerate(tables):
            cells = {name: _cells(name, table[name].combine_chunks()) for name in schema.names}
            options = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(pa.table(cells), file, options)


def _cells(header: str, column: Any) -> Any:
    """A column as CSV cells. Text that a spreadsheet would run gets an apostrophe before it."""
    if pa.types.is_list(column.type):
        return _json_lists(column)
    if pa.types.is_timestamp(column.type):
        coded = pc.dictionary_encode(column)
        return pc.strftime(coded.dictionary, "%Y-%m-%dT%H:%M:%SZ").take(coded.indices)
    if not (pa.types.is_string(column.type) or pa.types.is_dictionary(column.type)):
        return column
    coded = pc.dictionary_encode(column)
    texts = coded.dictionary
    if header.startswith(LABELS):
        listed = pc.match_substring_regex(texts, _NEEDS_A_LIST)
        lists = each_distinct(texts.filter(listed), lambda text: _json([text]), pa.string())
        texts = pc.replace_with_mask(texts, listed, lists)
    return pc.replace_substring_regex(texts, f"^({FORMULA})", r"'\1").take(coded.indices)


def _json_lists(column: Any) -> Any:
    if pa.types.is_string(column.type.value_type):
        values = each_distinct(column.values, _json, pa.string())
    else:
        values = column.values.cast(pa.string())
    lists = pa.ListArray.from_arrays(column.offsets, values.fill_null("null"))
    cells = pc.binary_join_element_wise("[", pc.binary_join(lists, ","), "]", "")
    return pc.if_else(column.is_valid(), cells, None)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
