"""A table with a row for each item, read into sessions."""

from collections.abc import Callable, Sequence
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Flags, Floats, Ints, offsets, owners
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.files.cells import Cells, Signal, read_until_clean
from pacerank.files.exported import IMPRESSIONS, SLOT
from pacerank.files.frame import find_header
from pacerank.files.item_table import ItemTable
from pacerank.files.layouts import read_layout
from pacerank.files.logged_outcomes import with_logged_outcomes
from pacerank.files.roles import ITEM, SESSION, TIME, WEIGHT, Roles, roles_of
from pacerank.files.source import Reading, Source
from pacerank.plan.plan import Plan
from pacerank.sessions.request import MOST_ITEMS, MOST_VIEWS
from pacerank.sessions.table import Labels, Table

_SESSIONS_AT_A_TIME = 2_000


def read_item_rows(files: Sequence[Source], plan: Plan | None, reading: Reading) -> Table:
    frame = read_layout(files, plan, reading)
    if reading.items:
        frame = ItemTable(reading.items, plan, reading).joined(frame, reading)
    # Each `--column` pairs our name for a column with the name that the user's table has for it.
    for ours, theirs in reading.columns:
        alternatives = [name for other, name in reading.columns if other == ours]
        if not find_header(list(reading.headers), alternatives):
            hint = did_you_mean(theirs, reading.headers)
            raise InputError(f"--column: no table has a column {quoted(theirs)}{hint}")
    table = read_until_clean(frame, reading, lambda cells: _Assembly(cells, plan).table())
    if unknown := table.unknown_outcomes:
        reading.notes.append(
            f"{unknown:,} of {table.items:,} candidates were not shown, so their outcomes are unknown. "
            "Each is estimated from its prediction, and from the pages that did show its item."
        )
    return table


class _Assembly:
    """Puts a session's rows together, in the order in which sessions first appear, and checks them."""

    def __init__(self, cells: Cells, plan: Plan | None) -> None:
        self._cells = cells
        self._plan = plan
        self._frame = cells.frame
        # `_session` has each row's session, and `_sizes` each session's number of rows. `_order`
        # sorts the rows by session, and is None if they are in that order already.
        self._order: Ints | None = None
        column = self._frame.table[self._frame.find(*SESSION)]
        if pa.types.is_integer(column.type) and not column.null_count and len(column):
            numbers = column.to_numpy()
            starts = np.append(0, np.flatnonzero(numbers[1:] != numbers[:-1]) + 1)
            # Each session's rows are together, so none need sorting.
            if (np.diff(np.sort(numbers[starts])) > 0).all():
                self._session_ids = pa.array(numbers[starts])
                self._sizes = np.diff(starts, append=len(numbers))
                self._session: Ints = owners(offsets(self._sizes))
                return
        codes, ids = self._keys(SESSION)
        # A Parquet file's dictionary may be in any order, and hold ids that no row has.
        first = pc.unique(pa.array(codes)).to_numpy()
        places = np.zeros(len(ids), dtype=np.int32)
        places[first] = np.arange(len(first))
        self._session = places[codes]
        self._session_ids = ids.take(first)
        self._sizes = np.bincount(self._session, minlength=len(first))
        if (np.diff(self._session) < 0).any():
            self._order = np.argsort(self._session, kind="stable")

    def table(self) -> Table:
        cells = self._cells
        frame = self._frame
        plan = self._plan
        roles = roles_of(frame, plan)
        if frame.exported:
            roles.leave_out(IMPRESSIONS, SLOT)
        signals = self._signals(roles)
        attributes = {name: cells.labels(header) for name, header in roles.attributes.items()}
        context = {name: self._by_session(header) for name, header in roles.context.items()}
        if plan is None and not frame.exported:
            context = self._constant(attributes) | context
        if header := frame.find("surface"):
            context["surface"] = self._by_session(header, numbers=False)
        item, ids = self._keys(ITEM)
        self._refuse_repeats(
            item, lambda row: f"the id {quoted(ids[item[row]].as_py())} is repeated"
        )
        pins = cells.whole_numbers(header, 0, 0) if (header := frame.find("pin")) else None
        table = Table(
            offsets(self._sizes),
            {
                name: self._ordered(signal.numbers)
                for name, signal in signals.items()
                if _has_numbers(signal)
            },
            {name: self._ordered(signal.lists) for name, signal in signals.items() if signal.lists},
            {name: self._ordered(labels) for name, labels in attributes.items()},
            context,
            context.get("surface"),
            self._ordered(pins),
            self._slots(),
            self._times(),
            self._weights(),
            pa.DictionaryArray.from_arrays(self._ordered(item), ids),
            self._session_ids,
            self._first_slots(),
            self._readers(),
            {name: self._ordered(self._outcome(header)) for name, header in roles.outcomes.items()},
            max_views=self._max_views(),
        )
        self._fault_sessions(self._sizes > MOST_ITEMS, f"a session has over {MOST_ITEMS} items")
        if plan and not cells.faults:
            self._check(table, plan, signals, pins)
        if frame.exported and table.outcomes and table.items and not cells.faults:
            slots = self._ordered(cells.whole_numbers(SLOT, 1, 0))
            return with_logged_outcomes(table, plan, self._ordered(item), slots, self._views())
        return table

    def _signals(self, roles: Roles) -> dict[str, Signal]:
        signals = {}
        for name, header in roles.signals.items():
            if self._plan is None or name in self._plan.signals:
                signals[name] = self._cells.signal(header)
            else:
                # The plan does not use this signal, so its cells are not read.
                signals[name] = Signal(np.zeros(len(self._frame)), np.ones(len(self._frame), bool))
        for name, header in roles.lists.items():
            listed = self._cells.signal(header)
            single = signals.get(name, listed)
            signals[name] = Signal(single.numbers, single.present | listed.present, listed.lists)
        return signals

    def _outcome(self, header: str) -> Floats:
        numbers, _, lists = self._cells.signal(header)
        if lists:
            self._cells.fault(lists.starts >= 0, lambda row: f"{header}: expected one number")
        return numbers

    def _keys(self, names: Sequence[str]) -> tuple[Ints, pa.Array]:
        """Read a column of ids that has one of these `names`: each row's code, and the distinct
        ids.
        """
        header = self._frame.find(*names) or names[0]
        codes, values = self._cells.encoded(header)
        if pa.types.is_floating(values.type):
            values = values.cast(pa.string())
        empty = pc.index(values, "").as_py() if pa.types.is_string(values.type) else -1
        self._cells.fault((codes < 0) | (codes == empty), lambda row: f"{header} is empty")
        if len(values) == 0:
            values = pa.array([""] * min(1, len(codes)), pa.string())
        return np.maximum(codes, 0, out=codes), values

    def _slots(self) -> Ints | None:
        """The least `slots` on each session's rows. An empty cell counts as no limit."""
        if (header := self._frame.find("slots")) is None:
            return None
        return np.asarray(self._least_by_session(self._cells.whole_numbers(header, 0, 2**31 - 1)))

    def _weights(self) -> Floats | None:
        if (header := self._frame.find(WEIGHT)) is None:
            return None
        return np.asarray(self._least_by_session(self._cells.signal(header).numbers))

    def _first_slots(self) -> Ints | None:
        """Each session's greatest `first_slot`, which is minus the least of the negated values."""
        if (header := self._frame.find("first_slot")) is None:
            return None
        return np.asarray(-self._least_by_session(-self._cells.whole_numbers(header, 1, 0)))

    def _max_views(self) -> Ints | None:
        if (header := self._frame.find("max_views")) is None:
            return None
        views = self._cells.whole_numbers(header, 1, 0)
        self._cells.fault(views > MOST_VIEWS, lambda row: f"{header} is over {MOST_VIEWS:,}")
        return np.asarray(-self._least_by_session(-views))

    def _views(self) -> Floats:
        """How often each logged page was viewed, which is taken to be as often as its most seen
        item, and at least once.
        """
        if self._frame.find(IMPRESSIONS) is None:
            return np.ones(len(self._sizes))
        return np.asarray(
            np.maximum(1, -self._least_by_session(-self._cells.signal(IMPRESSIONS).numbers))
        )

    def _readers(self) -> Any:
        if (header := self._frame.find("reader")) is None:
            return None
        readers = self._by_session(header, numbers=False)
        return np.array(readers.by_row(len(self._sizes)), dtype=object)

    def _times(self) -> Floats | None:
        if (header := self._frame.find(*TIME)) is None:
            return None
        times = self._least_by_session(
            self._cells.times(header, self._plan.calendar.zone if self._plan else UTC)
        )
        if np.isnan(times).all():
            return None
        self._fault_sessions(np.isnan(times), f"{header} is empty, and other sessions have one")
        return np.asarray(times)

    def _check(
        self, table: Table, plan: Plan, signals: dict[str, Signal], pins: Ints | None
    ) -> None:
        """Note as faults the rows that a request under this plan would be refused for."""
        for name in table.surfaces.vocabulary if table.surfaces else ():
            if table.surfaces and name not in plan.surfaces:
                cause = f"the plan has no surface {quoted(name)}{did_you_mean(name, plan.surfaces)}"
                self._fault_sessions(
                    np.isin(np.arange(len(table)), table.surfaces.rows_with([name])), cause
                )
        slots = table.shapes(plan)[1]
        if pins is not None:
            # Give each row with no pin a number of its own, so that only real pins can repeat.
            distinct = np.where(pins > 0, pins, pins.max(initial=0) + 1 + np.arange(len(pins)))
            self._refuse_repeats(distinct, lambda row: f"pin: slot {pins[row]} is pinned twice")
        for name, signal in signals.items():
            if name in plan.ranges:
                self._cells.check_range(name, signal, plan.ranges[name])
            if signal.lists:
                short = (signal.lists.starts >= 0) & (signal.lists.lengths < slots[self._session])
                cause = f"{name}: the list is shorter than the page"
                self._cells.fault(short, lambda row, cause=cause: cause)  # type: ignore[misc]
        present = [signals[name].present for name in plan.objective if name in signals]
        if present and plan.needs_predictions:
            has_objective = np.logical_or.reduce(present)
            if not has_objective.all():
                lacking = np.bincount(self._session[has_objective], minlength=len(table)) == 0
                self._fault_sessions(
                    lacking, "no item of this session has a signal of the objective"
                )

    def _by_session(self, header: str, numbers: bool = True) -> Labels:
        """Read a column that describes the session. It may be left empty on some of a session's rows."""
        labels = self._cells.labels(header, numbers)
        codes = labels.first(len(self._frame))
        lead = self._first_rows_with(codes)
        differs = (codes >= 0) & (codes != codes[lead][self._session])
        self._cells.fault(differs, lambda row: f"{header}: differs within one session")
        return labels.take(lead)

    def _constant(self, attributes: dict[str, Labels]) -> dict[str, Labels]:
        """The attributes that are the same on all rows of each session, and so may be its context."""
        constant = {}
        for name, labels in attributes.items():
            codes = labels.first(len(self._frame))
            lead = self._first_rows_with(codes)
            if (codes == codes[lead][self._session]).all():
                constant[name] = labels.take(lead)
        return constant

    def _first_rows_with(self, codes: Ints) -> Ints:
        """Each session's first row that has a code, or else its first row."""
        rows = np.arange(len(codes))
        return np.asarray(
            self._least_by_session(np.where(codes >= 0, rows, rows + len(rows))) % max(1, len(rows))
        )

    def _refuse_repeats(self, codes: Ints, cause: Callable[[int], str]) -> None:
        """Note as faults the rows whose code has already appeared in their session."""
        width = int(codes.max(initial=0)) + 1
        starts = offsets(self._sizes)
        sessions = self._ordered(self._session)
        ordered_codes = self._ordered(codes)
        step = max(1, min(_SESSIONS_AT_A_TIME, 2**31 // width - 1))

        def repeats(first: int) -> bool:
            """Whether any session in one block of sessions has a code twice.

            A block that stays in the cache, and whose keys fit 32 bits, sorts many times faster
            than the whole.
            """
            part = slice(starts[first], starts[min(first + step, len(self._sizes))])
            ordered = np.sort(
                (sessions[part] - first) * np.int32(min(width, 2**31 - 1)) + ordered_codes[part]
            )
            return bool((ordered[1:] == ordered[:-1]).any())

        if any(map(repeats, range(0, len(self._sizes), step))):
            keys = self._session.astype(np.int64) * width + codes
            repeated = np.ones(len(keys), dtype=bool)
            repeated[np.unique(keys, return_index=True)[1]] = False
            self._cells.fault(repeated, cause)

    def _fault_sessions(self, bad: Flags, cause: str) -> None:
        if bad.any():
            self._cells.fault(bad[self._session], lambda row: cause)

    def _ordered(self, column: Any) -> Any:
        """A column in the order that puts each session's rows together."""
        return column if column is None or self._order is None else column.take(self._order)

    def _least_by_session(self, column: Any) -> Any:
        """The least value of a column in each session, ignoring NaN."""
        if not len(column):
            return column
        return np.fmin.reduceat(self._ordered(column), offsets(self._sizes)[:-1])


def _has_numbers(signal: Signal) -> bool:
    """Whether the signal needs a column of single numbers, beside any lists by slot."""
    return signal.lists is None or bool(signal.numbers.any())
