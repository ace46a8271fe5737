"""Turns logged pages into Arrow tables.

The export's columns and their types are known only once the whole log has been read.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, repeat
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import Struct

from pacerank.arrays import Ints, offsets, owners
from pacerank.errors import InputError
from pacerank.page_log.format import LoggedPage
from pacerank.page_log.reader import Losses
from pacerank.page_log.values import (
    TEXTS,
    as_text,
    common_type,
    label_column,
    signal_columns,
    text_column,
)
from pacerank.sessions.forms import with_items

# The most names that get a column each, in each of the context, attributes, signals and events.
MOST_NAMES = 200
CANDIDATES = "candidates"
# The prefix of the one column of JSON that holds the names beyond `MOST_NAMES`.
OTHER = "other_"
_OF_PAGES = {
    "page_id": pa.string(),
    "time": pa.float64(),
    "surface": pa.string(),
    "experiment": pa.string(),
    "arm": pa.string(),
    "holdout": pa.bool_(),
    "prices_version": pa.int64(),
    "first_slot": pa.int64(),
    "max_views": pa.int64(),
}
_OF_CANDIDATES = {
    "id": pa.string(),
    "pin": pa.int64(),
    "slot": pa.int64(),
    "left_out": pa.string(),
    "propensity": pa.float64(),
    "commitments": TEXTS,
}
_NOTHING: dict[str, Any] = {}


class _Item(Struct, gc=False):
    id: Any
    signals: dict[str, Any] | None = None
    attributes: dict[str, Any] | None = None
    pin: int | None = None


_ITEMS = msgspec.json.Decoder(list[_Item])
_CONTEXT = msgspec.json.Decoder(dict[str, Any] | None)


# The names that have a column, by the *part* of a request: "context", "attributes" or "signals".
Names = dict[str, frozenset[str]]


class Columns:
    """The type of each column that any table so far has had."""

    def __init__(self) -> None:
        self.of_pages = _OF_PAGES | {"slots": pa.int64()}
        self.of_candidates = dict(_OF_CANDIDATES)

    def add(self, schema: Any) -> None:
        of_pages = [field for field in schema if field.name != CANDIDATES]
        of_candidates = schema.field(CANDIDATES).type.value_type
        for known, fields in ((self.of_pages, of_pages), (self.of_candidates, of_candidates)):
            for field in fields:
                known[field.name] = common_type(known.get(field.name, pa.null()), field.type)


class PageTables:
    """Builds tables of pages. Each new name that it meets is added to `names`, while there is room."""

    def __init__(self, names: Names, losses: Losses) -> None:
        self.names = dict(names)
        self._losses = losses

    def table(self, logged: Iterable[LoggedPage]) -> Any:
        """A row for each page, with a list of its `CANDIDATES`."""
        pages = []
        contexts = []
        items: list[_Item] = []
        sizes = []
        for page in logged:
            try:
                sent = _items_of(page)
                context = _CONTEXT.decode(page.context) if page.context else None
            except (ValueError, RecursionError, InputError):
                self._losses.unreadable_records += 1
                continue
            pages.append(page)
            contexts.append(context or _NOTHING)
            items += sent
            sizes.append(len(sent))
        of_pages = {
            name: pa.array([getattr(page, name) for page in pages], kind)
            for name, kind in _OF_PAGES.items()
        }
        of_pages["slots"] = pa.array(map(_slots_of, pages, sizes), pa.int64())
        of_pages |= self._labels("context", contexts)
        of_candidates = self._as_sent(items) | _as_ranked(pages, sizes)
        candidates = pa.StructArray.from_arrays(list(of_candidates.values()), list(of_candidates))
        lists = pa.ListArray.from_arrays(pa.array(offsets(sizes), pa.int32()), candidates)
        return pa.table(of_pages | {CANDIDATES: lists})

    def _as_sent(self, items: list[_Item]) -> dict[str, Any]:
        columns = {"id": text_column([item.id for item in items])}
        pins = [item.pin for item in items]
        if any(pins):
            columns["pin"] = pa.array(pins, pa.int64())
        columns |= self._labels("attributes", [item.attributes or _NOTHING for item in items])
        named, others = self._by_name("signals", [item.signals or _NOTHING for item in items])
        for name, values in named:
            for prefix, column in zip(("signals", "lists"), signal_columns(values)):
                if column is not None:
                    columns[f"{prefix}.{name}"] = column
        return columns | others

    def _labels(self, part: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
        named, others = self._by_name(part, rows)
        return {f"{part}.{name}": label_column(values) for name, values in named} | others

    def _by_name(
        self, part: str, rows: list[dict[str, Any]]
    ) -> tuple[Iterable[tuple[str, list[Any]]], dict[str, Any]]:
        """The values of each name that has a column, and a column of JSON for any others."""
        found = set(chain.from_iterable(rows))
        names = self.names.get(part, frozenset())
        if (new := found - names) and (room := MOST_NAMES - len(names)):
            counts = Counter(name for row in rows for name in row if name in new)
            names |= {name for name, _ in counts.most_common(room)}
            self.names[part] = names
        named = ((name, list(map(dict.get, rows, repeat(name)))) for name in found & names)
        if found <= names:
            return named, {}
        rest = ({key: value for key, value in row.items() if key not in names} for row in rows)
        return named, {OTHER + part: pa.array([as_text(row or None) for row in rest], pa.string())}


def _items_of(page: LoggedPage) -> list[_Item]:
    """The page's candidates. It raises ValueError if the rest of the record does not fit them."""
    if page.columns:
        request = with_items({"columns": msgspec.json.decode(page.columns)})
        items = msgspec.convert(request["items"], list[_Item])
    else:
        items = _ITEMS.decode(page.items) if page.items else []
    by_item = [page.commitments, page.left_out, page.propensity, *(page.learned or {}).values()]
    if any(values and len(values) != len(items) for values in by_item):
        raise ValueError("a list is not as long as the items")
    if page.order and not 0 <= min(page.order) <= max(page.order) < len(items):
        raise ValueError("the order has a place beyond the items")
    return items


def _slots_of(page: LoggedPage, size: int) -> int | None:
    """The number of slots, if an eligible candidate found none, and otherwise None.

    `size` is the number of the page's candidates.
    """
    eligible = page.left_out.count(None) if page.left_out else size
    return len(page.order) if len(page.order) < eligible else None


def _as_ranked(pages: list[LoggedPage], sizes: list[int]) -> dict[str, Any]:
    """The columns that say what ranking did with each candidate. `sizes` counts each page's."""

    def column(lists: list[Any], default: Any, kind: Any) -> Any:
        if not any(lists):
            return pa.array([default], kind).take(np.zeros(sum(sizes), np.int32))
        parts = (values or [default] * size for values, size in zip(lists, sizes))
        return pa.array(list(chain.from_iterable(parts)), kind)

    slots = _slots(pages, offsets(sizes))
    columns = {
        "slot": pa.array(slots, mask=slots == 0),
        "left_out": column([page.left_out for page in pages], None, pa.string()),
        "propensity": column([page.propensity for page in pages], 1.0, pa.float64()),
        "commitments": column([page.commitments for page in pages], (), TEXTS),
    }
    learned = [page.learned or _NOTHING for page in pages]
    for signal in set(chain.from_iterable(learned)):
        values = [by_signal.get(signal) for by_signal in learned]
        columns[f"learned.{signal}"] = column(values, None, pa.float64())
    return columns


def _slots(pages: list[LoggedPage], starts: Ints) -> Ints:
    """The slot of each candidate, or 0 if it was not shown."""
    shown_starts = offsets([len(page.order) for page in pages])
    page = owners(shown_starts)
    places = np.fromiter(chain.from_iterable(logged.order for logged in pages), np.int64)
    first_slots = np.array([logged.first_slot for logged in pages], np.int64)
    slots = np.zeros(starts[-1], np.int64)
    slots[starts[page] + places] = first_slots[page] + np.arange(len(page)) - shown_starts[page]
    return slots
