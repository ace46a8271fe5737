"""Flatten events that hold a list of items and groups of fields, as Google Analytics exports them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Ints

_LISTS = ("items", "products")


def flat_rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each of a JSON record's items. `{"device": {"os": 1}}` gives the column `device.os`."""
    row: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            # The fields of a group named `properties` keep their bare names.
            prefix = "" if name == "properties" else f"{name}."
            row |= {prefix + key: inner for key, inner in value.items()}
        else:
            row[name] = value
    items: list[Any] = next((row[name] for name in _LISTS if _holds_records(row.get(name))), [{}])
    rows = (row | item for item in items if isinstance(item, dict))
    return [{name: cell for name, cell in row.items() if _is_flat(cell)} for row in rows]


def is_nested(schema: pa.Schema) -> bool:
    return any(field.name in _LISTS and _lists_records(field.type) for field in schema)


def flat_table(table: pa.Table) -> tuple[pa.Table, Ints]:
    """Like `flat_rows`, for a Parquet table.

    It also returns the row that each new row came from.
    """
    name = next(
        field.name for field in table.schema if field.name in _LISTS and _lists_records(field.type)
    )
    lengths = pc.list_value_length(table[name]).fill_null(0).to_numpy()
    rows = np.repeat(np.arange(len(table)), lengths)
    items = pa.Table.from_struct_array(pc.list_flatten(table[name]))
    events = _flat_columns(table.flatten())
    columns = {header: column.take(rows) for header, column in events.items()}
    return pa.table(columns | _flat_columns(items)), rows


def _flat_columns(table: pa.Table) -> dict[str, Any]:
    return {
        field.name: table[field.name]
        for field in table.schema
        if not (pa.types.is_struct(field.type) or _lists_records(field.type))
    }


def _lists_records(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType) and pa.types.is_struct(kind.value_type)


def _holds_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _is_flat(value: object) -> bool:
    return not (isinstance(value, dict) or _holds_records(value))
