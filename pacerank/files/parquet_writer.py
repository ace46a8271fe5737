"""Write sessions as a Parquet table that `read_sessions` reads back as they were."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pacerank.arrays import offsets, owners, spans
from pacerank.files.roles import WEIGHT
from pacerank.sessions.table import Labels, Lists, Table


def arrow_table(table: Table, session_ids: Any) -> Any:
    """A row for each item. Items are numbered within their session; their own ids are left out."""
    session = owners(table.starts)
    columns = {
        "session_id": pa.array(session_ids).take(session),
        "id": (np.arange(table.items) - table.starts[session]).astype(np.int32),
    }
    for name, column in (("time", table.times), (WEIGHT, table.weights)):
        if column is not None:
            columns[name] = column[session]
    if table.slots is not None and (table.slots >= 0).any():
        columns["slots"] = pa.array(table.slots[session], mask=table.slots[session] < 0)
    if (first := table.first_slots) is not None:
        columns["first_slot"] = pa.array(first[session], mask=first[session] == 0)
    if table.pins is not None:
        columns["pin"] = table.pins
    if table.surfaces and table.surfaces.vocabulary:
        codes = table.surfaces.first(len(table))[session]
        columns["surface"] = pa.array(table.surfaces.vocabulary).take(
            pa.array(codes, mask=codes < 0)
        )
    columns |= {f"signals.{name}": column for name, column in table.numbers.items()}
    for name, lists in table.lists.items():
        columns[f"lists.{name}"] = value_lists(lists)
    for name, labels in table.attributes.items():
        columns[f"attributes.{name}"] = label_lists(labels, table.items)
    for name, labels in table.context.items():
        columns[f"context.{name}"] = label_lists(labels, len(table)).take(session)
    return pa.table(columns)


def write_parquet(path: Path, parts: list[Any]) -> None:
    """Write Arrow tables as one file, which appears whole or not at all, even if the power fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}")
    pq.write_table(
        pa.concat_tables(parts, promote_options="permissive"), hidden, compression="zstd"
    )
    _sync(hidden)
    os.replace(hidden, path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def label_lists(labels: Labels, size: int) -> Any:
    """An Arrow column of `size` rows, each with the list of that row's labels."""
    starts = offsets(np.bincount(labels.rows, minlength=size))
    values = pa.array(labels.vocabulary, pa.string()).take(labels.codes)
    return pa.LargeListArray.from_arrays(starts, values)


def value_lists(lists: Lists) -> Any:
    """An Arrow column with each item's values by slot, or null for an item that has no list."""
    values = lists.values[spans(lists.starts, lists.lengths)]
    absent = pa.array(lists.starts < 0)
    return pa.LargeListArray.from_arrays(offsets(lists.lengths), values, mask=absent)
