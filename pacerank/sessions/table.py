"""Many sessions as columns of arrays, with no Python object for each item."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np

from pacerank.arrays import Flags, Floats, Ints, offsets, owners, spans
from pacerank.plan.numerals import Numeral, as_sent
from pacerank.plan.plan import Plan
from pacerank.sessions.columns_kept import Used, kept_names
from pacerank.sessions.request import MOST_ITEMS, Session, context_texts, texts

_REQUESTS_AT_A_TIME = 500
# How many rare names that no plan uses still get a column. Signals get fewer, since a signal's
# column has a number for every item while labels are sparse.
_MOST_RARE_SIGNALS = 32
_MOST_RARE_LABELS = 200


@dataclass(frozen=True)
class Labels:
    """A sparse column of texts: row `rows[k]` has the text `vocabulary[codes[k]]`.

    `rows` is sorted, and a row with several texts is repeated. `numeric[k]` says that the text was
    sent as a number, and `numeric` is None if none was.
    """

    rows: Ints
    codes: Ints
    vocabulary: list[str]
    numeric: Flags | None = None

    @staticmethod
    def of(rows: Sequence[int], values: Iterable[str]) -> "Labels":
        code_of: dict[str, int] = {}
        values = list(values)
        codes = [code_of.setdefault(value, len(code_of)) for value in values]
        has_numerals = Numeral in map(type, values)
        return Labels(
            np.array(rows, dtype=np.int32),
            np.array(codes, dtype=np.int32),
            list(map(str, code_of)),
            np.array([type(value) is Numeral for value in values]) if has_numerals else None,
        )

    def on(self, rows: Ints, entries: Ints) -> "Labels":
        """The labels at the indices `entries`, moved to these `rows`."""
        numeric = None if self.numeric is None else self.numeric[entries]
        return Labels(rows, self.codes[entries], self.vocabulary, numeric)

    def typed(self) -> tuple[Ints, list[str]]:
        """Codes and a vocabulary in which a number and the same digits sent as text are different
        entries.
        """
        if self.numeric is None:
            return self.codes, self.vocabulary
        codes = self.codes + len(self.vocabulary) * self.numeric
        return codes, [*self.vocabulary, *map(Numeral, self.vocabulary)]

    def rows_with(self, wanted: Iterable[str], numerals: Collection[str] = ()) -> Ints:
        """The rows that have any of these texts, or any of these numerals as a number, in order."""
        if numerals and self.numeric is not None:
            return np.union1d(self.rows_with(wanted), self._numbers.rows_with(numerals))
        rows, starts, number = self._postings
        codes = [number[text] for text in wanted if text in number]
        found = [rows[starts[code] : starts[code + 1]] for code in codes]
        if len(found) != 1:
            return np.unique(np.concatenate([rows[:0], *found]))
        repeated = np.flatnonzero(found[0][1:] == found[0][:-1])
        return np.delete(found[0], repeated) if len(repeated) else found[0]

    def first(self, size: int) -> Ints:
        """The code of each row's first text, or -1."""
        codes = np.full(size, -1, dtype=np.int32)
        leads = np.flatnonzero(np.diff(self.rows, prepend=-1))
        codes[self.rows[leads]] = self.codes[leads]
        return codes

    def by_row(self, size: int) -> list[Any]:
        """Each row's value as a request would have it, its values if it has several, or None."""
        values: list[list[Any]] = [[] for _ in range(size)]
        numeric = repeat(False) if self.numeric is None else self.numeric.tolist()
        for row, code, is_number in zip(self.rows.tolist(), self.codes.tolist(), numeric):
            text = self.vocabulary[code]
            values[row].append(as_sent(Numeral(text)) if is_number else text)
        return [value[0] if len(value) == 1 else value or None for value in values]

    def take(self, rows: Ints) -> "Labels":
        rows = rows.astype(self.rows.dtype)  # otherwise numpy would convert all of `self.rows`
        starts = np.searchsorted(self.rows, rows)
        lengths = np.searchsorted(self.rows, rows, side="right") - starts
        return self.on(owners(offsets(lengths)), spans(starts, lengths))

    @cached_property
    def _numbers(self) -> "Labels":
        return Labels(self.rows[self.numeric], self.codes[self.numeric], self.vocabulary)

    @cached_property
    def _postings(self) -> tuple[Ints, Ints, dict[str, int]]:
        """The rows sorted by code, where each code's rows start, and each text's code."""
        # numpy sorts 16-bit keys by radix, in linear time.
        keys = self.codes.astype(np.uint16) if len(self.vocabulary) < 2**16 else self.codes
        starts = offsets(np.bincount(self.codes, minlength=len(self.vocabulary)))
        number = {text: code for code, text in enumerate(self.vocabulary)}
        return self.rows[np.argsort(keys, kind="stable")], starts, number


@dataclass(frozen=True)
class Lists:
    """A signal that is given slot by slot.

    Row r has `lengths[r]` of the `values`, from the index `starts[r]` on. A start of -1 means that
    the row has no list.
    """

    starts: Ints
    lengths: Ints
    values: Floats

    def take(self, rows: Ints) -> "Lists":
        return Lists(self.starts[rows], self.lengths[rows], self.values)


@dataclass(frozen=True)
class Table:
    """Session s holds the items from `starts[s]` up to `starts[s + 1]`.

    Signals are in `numbers`, or in `lists` where they were given slot by slot.
    By item: `numbers` (0 where absent or a list), `lists`, `attributes`, `pins` (0 for none), `ids`.
    By session: `context` (with the surface among it), `surfaces`, `slots` (-1 if not asked),
    `times`, `session_ids`, and `weights`, the number of sessions that each stands for.
    """

    starts: Ints
    numbers: dict[str, Floats]
    lists: dict[str, Lists] = field(default_factory=dict)
    attributes: dict[str, Labels] = field(default_factory=dict)
    context: dict[str, Labels] = field(default_factory=dict)
    surfaces: Labels | None = None
    pins: Ints | None = None
    slots: Ints | None = None
    times: Floats | None = None
    weights: Floats | None = None
    ids: Any = None
    session_ids: Any = None
    first_slots: Ints | None = None  # by session, and 0 where none was given
    readers: Any = None  # by session, for an experiment or a holdout
    outcomes: dict[str, Floats] = field(default_factory=dict)  # by item, and 0 where absent
    max_views: Ints | None = None  # by session, and 0 where none was given
    # By item of a page log: its slot's weight times its page's views. Where that is 0, the item's
    # outcomes are only estimates.
    attention: Floats | None = None
    # Rare signals that have no column, since the plans that it was read for do not use them.
    unread_signals: frozenset[str] = frozenset()
    # The `numbers` and `lists` that learned values have replaced, for arms that rank without learning.
    sent: "Table | None" = None

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def items(self) -> int:
        return int(self.starts[-1])

    @property
    def signals(self) -> set[str]:
        return {*self.numbers, *self.lists, *self.unread_signals}

    @property
    def unknown_outcomes(self) -> int:
        """How many items have outcomes that are only estimates."""
        return 0 if self.attention is None else int((self.attention == 0).sum())

    def has_event(self, signal: str) -> Flags:
        """By item, whether it has an outcome that is not 0 and not an estimate."""
        is_known = True if self.attention is None else self.attention > 0
        return np.asarray((self.outcomes[signal] != 0) & is_known)

    @cached_property
    def before(self) -> Ints:
        """For each session, how many slots of its feed were taken by earlier pages."""
        return (
            np.zeros(len(self), int)
            if self.first_slots is None
            else np.maximum(0, self.first_slots - 1)
        )

    def shapes(self, plan: Plan) -> tuple[Ints, Ints]:
        """Each session's surface and number of slots. Surfaces count from 1, in the plan's order.

        The surface 0 is the plan's own page.
        """
        surfaces = np.zeros(len(self), dtype=np.int32)
        if self.surfaces:
            for number, name in enumerate(plan.surfaces, 1):
                surfaces[self.surfaces.rows_with([name])] = number
        pages = (plan.page, *plan.surfaces.values())
        longest = np.array([page.slots(MOST_ITEMS, None) for page in pages])
        slots = np.minimum(np.diff(self.starts), longest[surfaces])
        if self.slots is not None:
            slots = np.where(self.slots < 0, slots, np.minimum(slots, self.slots))
        return surfaces, slots.astype(np.int32)

    def read_by(self, plan: Plan) -> "Table":
        """Just the columns that decide a ranking under this plan."""
        return replace(
            self,
            numbers={name: column for name, column in self.numbers.items() if name in plan.signals},
            lists={name: column for name, column in self.lists.items() if name in plan.signals},
            attributes={
                name: column for name, column in self.attributes.items() if name in plan.attributes
            },
            context={
                name: column for name, column in self.context.items() if name in plan.context_keys
            },
            outcomes={},
            ids=self.ids if plan.learn else None,
            session_ids=self.session_ids if plan.splits_readers else None,
            readers=self.readers if plan.splits_readers else None,
        )

    def requests(self, order: Ints | None = None) -> Iterator[dict[str, Any]]:
        """The sessions as rank requests, in their own order or another."""
        order = np.arange(len(self)) if order is None else order
        for first in range(0, len(order), _REQUESTS_AT_A_TIME):
            numbers = order[first : first + _REQUESTS_AT_A_TIME]
            part = self.take(numbers)
            items = part._items()
            context = {key: labels.by_row(len(part)) for key, labels in part.context.items()}
            surfaces = part.surfaces.by_row(len(part)) if part.surfaces else [None] * len(part)
            if "surface" in context:  # keep it in the context only for sessions that sent it there
                context["surface"] = [
                    None if surface else value
                    for surface, value in zip(surfaces, context["surface"])
                ]
            ids = numbers + 1 if part.session_ids is None else part.session_ids
            readers = [None] * len(part) if part.readers is None else part.readers.tolist()
            for session, session_id in enumerate(ids.tolist()):
                slots = -1 if part.slots is None else int(part.slots[session])
                first_slot = 0 if part.first_slots is None else int(part.first_slots[session])
                max_views = 0 if part.max_views is None else int(part.max_views[session])
                values = {key: column[session] for key, column in context.items()}
                given = {key: value for key, value in values.items() if value is not None}
                fields = {
                    "session_id": int(numbers[session]) + 1 if session_id is None else session_id,
                    "reader": readers[session],
                    "time": None if part.times is None else float(part.times[session]),
                    "surface": surfaces[session],
                    "slots": None if slots < 0 else slots,
                    "first_slot": first_slot or None,
                    "max_views": max_views or None,
                    "context": given or None,
                    "items": items[part.starts[session] : part.starts[session + 1]],
                }
                yield {key: value for key, value in fields.items() if value is not None}

    def _items(self) -> list[dict[str, Any]]:
        within = np.arange(self.items) - self.starts[owners(self.starts)] + 1
        ids = (within if self.ids is None else self.ids).tolist()
        items: list[dict[str, Any]] = [
            {"id": item_id, "signals": {}, "attributes": {}} for item_id in ids
        ]
        for name, numbers in self.numbers.items():
            for item, number in zip(items, numbers.tolist()):
                item["signals"][name] = number
        for name, lists in self.lists.items():
            for item, start, length in zip(items, lists.starts, lists.lengths):
                if start >= 0:
                    item["signals"][name] = lists.values[start : start + length].tolist()
        for name, labels in self.attributes.items():
            for item, value in zip(items, labels.by_row(self.items)):
                if value is not None:
                    item["attributes"][name] = value
        for name, numbers in self.outcomes.items():
            for item, number in zip(items, numbers.tolist()):
                item.setdefault("outcomes", {})[name] = number
        for row in () if self.pins is None else np.flatnonzero(self.pins):
            items[row]["pin"] = int(self.pins[row])  # type: ignore[index]
        return items

    def with_items(self, kept: Flags) -> "Table":
        """The same sessions, with only some of their items."""
        items = np.flatnonzero(kept)
        return replace(
            self,
            starts=np.searchsorted(items, self.starts),
            numbers={name: column[items] for name, column in self.numbers.items()},
            lists={name: column.take(items) for name, column in self.lists.items()},
            attributes={name: column.take(items) for name, column in self.attributes.items()},
            pins=None if self.pins is None else self.pins[items],
            ids=None if self.ids is None else self.ids.take(items),
            outcomes={name: column[items] for name, column in self.outcomes.items()},
            attention=None if self.attention is None else self.attention[items],
            sent=None if self.sent is None else self.sent.with_items(kept),
        )

    def take(self, sessions: Ints) -> "Table":
        sizes = np.diff(self.starts)[sessions]
        items = spans(self.starts[sessions], sizes)

        def pick(column: Any, rows: Ints) -> Any:
            return None if column is None else column.take(rows)

        return Table(
            offsets(sizes),
            {name: column[items] for name, column in self.numbers.items()},
            {name: column.take(items) for name, column in self.lists.items()},
            {name: column.take(items) for name, column in self.attributes.items()},
            {name: column.take(sessions) for name, column in self.context.items()},
            pick(self.surfaces, sessions),
            pick(self.pins, items),
            pick(self.slots, sessions),
            pick(self.times, sessions),
            pick(self.weights, sessions),
            pick(self.ids, items),
            pick(self.session_ids, sessions),
            pick(self.first_slots, sessions),
            pick(self.readers, sessions),
            {name: column[items] for name, column in self.outcomes.items()},
            max_views=pick(self.max_views, sessions),
            attention=pick(self.attention, items),
            unread_signals=self.unread_signals,
            sent=pick(self.sent, sessions),
        )


class TableBuilder:
    """Gathers checked sessions, one at a time, into a table."""

    def __init__(self) -> None:
        self._sizes: list[int] = []
        self._ids: list[object] = []
        self._session_ids: list[object] = []
        self._slots: list[int] = []
        self._first_slots: list[int] = []
        self._max_views: list[int] = []
        self._readers: list[str | None] = []
        self._times: list[float] = []
        self._weights: list[float] = []
        self._pins: dict[int, int] = {}
        self._numbers: dict[str, _Cells] = defaultdict(_Cells)
        self._lists: dict[str, _Cells] = defaultdict(_Cells)
        self._attributes: dict[str, _Cells] = defaultdict(_Cells)
        self._context: dict[str, _Cells] = defaultdict(_Cells)
        self._outcomes: dict[str, _Cells] = defaultdict(_Cells)
        self._surfaces = _Cells()

    def add(self, session: Session, time: float = math.nan, weight: float = 1.0) -> None:
        number = len(self._sizes)
        self._sizes.append(len(session.items))
        self._session_ids.append(session.session_id)
        self._slots.append(-1 if session.slots is None else session.slots)
        self._first_slots.append(session.first_slot or 0)
        self._max_views.append(session.max_views or 0)
        self._readers.append(None if session.reader is None else str(session.reader))
        self._times.append(time)
        self._weights.append(weight)
        if session.surface is not None:
            self._surfaces.add(number, [session.surface])
        for key, values in context_texts(session.context, session.surface).items():
            self._context[key].add(number, values)
        for row, item in enumerate(session.items, len(self._ids)):
            self._ids.append(item.id)
            if item.pin:
                self._pins[row] = item.pin
            for name, signal in item.signals.items():
                if signal is None:
                    continue
                cells = self._lists[name] if type(signal) is list else self._numbers[name]
                cells.rows.append(row)
                cells.values.append(signal)
            for key, value in (item.attributes or {}).items():
                self._attributes[key].add(row, texts(value))

    def add_outcomes(self, session: Session) -> None:
        """Record the outcomes of the session that was added last."""
        for row, item in enumerate(session.items, len(self._ids) - len(session.items)):
            for name, value in item.outcomes.items() if item.outcomes else ():
                cells = self._outcomes[name]
                cells.rows.append(row)
                cells.values.append(value or 0.0)

    def build(self, *plans: Plan) -> Table:
        """Make the table. A rare name may get no column, unless one of these plans uses it."""
        items = len(self._ids)
        used = Used.by(*plans)
        counts = Counter(_counts(self._numbers)) + Counter(_counts(self._lists))
        signals = set(kept_names(counts, items, used.signals, _MOST_RARE_SIGNALS))
        outcomes = kept_names(_counts(self._outcomes), items, used.signals, _MOST_RARE_SIGNALS)
        times = np.array(self._times)
        weights = np.array(self._weights)
        pins = np.zeros(items, dtype=np.int32)
        pins[list(self._pins)] = list(self._pins.values())
        return Table(
            offsets(self._sizes),
            {
                name: cells.numbers(items)
                for name, cells in self._numbers.items()
                if name in signals
            },
            {name: cells.lists(items) for name, cells in self._lists.items() if name in signals},
            _labels(self._attributes, items, used.attributes),
            _labels(self._context, len(self._sizes), used.context),
            self._surfaces.labels(),
            pins if self._pins else None,
            np.array(self._slots, dtype=np.int64),
            None if np.isnan(times).any() else times,
            weights,
            np.array(self._ids, dtype=object),
            np.array(self._session_ids, dtype=object),
            np.array(self._first_slots) if any(self._first_slots) else None,
            np.array(self._readers, dtype=object) if any(self._readers) else None,
            {name: self._outcomes[name].numbers(items) for name in outcomes},
            max_views=np.array(self._max_views) if any(self._max_views) else None,
            unread_signals=frozenset(counts.keys() - signals if plans else ()),
        )


class _Cells:
    """One column as it is gathered: `values[k]` belongs to the row `rows[k]`."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self.values: list[Any] = []

    def add(self, row: int, values: list[str]) -> None:
        self.rows += [row] * len(values)
        self.values += values

    def labels(self) -> Labels:
        return Labels.of(self.rows, self.values)

    def numbers(self, size: int) -> Floats:
        column = np.zeros(size)
        column[self.rows] = self.values
        return column

    def lists(self, size: int) -> Lists:
        starts = np.full(size, -1)
        lengths = np.zeros(size, dtype=np.int32)
        lengths[self.rows] = [len(value) for value in self.values]
        starts[self.rows] = offsets(lengths)[self.rows]
        return Lists(starts, lengths, np.fromiter(chain.from_iterable(self.values), dtype=float))


def _counts(columns: dict[str, _Cells]) -> dict[str, int]:
    return {name: len(cells.rows) for name, cells in columns.items()}


def _labels(columns: dict[str, _Cells], rows: int, used: Collection[str]) -> dict[str, Labels]:
    names = kept_names(_counts(columns), rows, used, _MOST_RARE_LABELS)
    return {name: columns[name].labels() for name in names}
