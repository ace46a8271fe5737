"""One process's own sheets of the ledger, and which of them the store has yet to take.

Besides its stretches and its claims, a sheet has the process's *needs*, which say how much of each
hard cap one page takes. To *turn* a sheet is to make it final and begin the next.
"""

import math
import uuid
from dataclasses import dataclass, field
from itertools import count

from msgspec import structs

from pacerank.delivery.stretches import Book, Stretch, merge, quarter_at
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.format_1 import Mirror
from pacerank.store.ledger import (
    GONE_AFTER,
    SILENT_AFTER,
    WRITER_NAME,
    Ledger,
    Write,
    Written,
)
from pacerank.store.records import pack, unpack
from pacerank.store.sheets import CLAIM_LASTS, LEDGER, Need, Sheet, sheet_name

_SHORTEST_SHEET = 10.0  # seconds; the stretches of shorter periods share a sheet


@dataclass
class _OpenSheet:
    name: str
    # By span of time, and by whether the delivery came after the present plan took effect.
    stretches: dict[tuple[Span, bool], Stretch] = field(default_factory=dict)
    due: float = math.inf  # when the sheet is to be made final
    stored: bytes = b""  # as the store last acknowledged it


class LedgerWriter:
    """Holds one process's sheets. `group` is the store's key for the workers, or that for the jobs.

    Call `prepare`, then `Ledger.write`, then `acknowledge` or `fail`. Only the write blocks.
    """

    def __init__(self, group: str) -> None:
        self._group = group
        self._name = WRITER_NAME + uuid.uuid4().hex[:16]
        self._names = (sheet_name(self._name, serial) for serial in count(1))
        # The times of the last write that was prepared, and of the last that the store took.
        self._stamp = self._acknowledged = 0.0
        self._sheet = _OpenSheet(next(self._names))
        self._sheet_changed = False
        self._final: list[_OpenSheet] = []  # until the store has taken them
        self._claims: list[Stretch] = []
        self._needs: dict[str, Need] = {}
        self._plan: Plan | None = None
        self._plan_since = -math.inf
        self._mirror: Mirror | None = None
        self._older_heard_at = -math.inf

    @property
    def changed(self) -> bool:
        return self._sheet_changed or bool(self._final)

    def has_lapsed(self, now: float) -> bool:
        """Whether the last successful write is so old that this writer's allowances are void."""
        return now > self._acknowledged + CLAIM_LASTS

    def begin(self, plan: Plan, now: float) -> None:
        """Go on under a new plan, in new stretches."""
        self._plan = plan
        self._plan_since = now
        if self._sheet.stretches:
            self._turn_sheet()

    def add(self, steady: Span, first: float, last: float, sums: Book) -> None:
        """Add what was delivered from the time `first` to the time `last`.

        Both times must be in one quarter of an hour, and in the span `steady`, in which no period
        or flight begins or ends.
        """
        if not sums:
            return
        sheet = self._sheet
        span = steady.within(quarter_at(first))
        if not sheet.stretches:
            sheet.due = min(sheet.due, max(span.end, self._stamp + _SHORTEST_SHEET))
        key = span, first >= self._plan_since
        if stretch := sheet.stretches.get(key):
            # Its `first` stays, since that decides which row of the history it is in.
            stretch.last = max(stretch.last, last)
            merge(stretch.sums, sums)
        else:
            sheet.stretches[key] = Stretch(first, last, dict(sums))
        self._sheet_changed = True
        if self._mirror and self._plan:
            self._mirror.add(self._plan, first, sums)

    def state(self, claims: list[Stretch], needs: dict[str, Need]) -> None:
        """Set what the sheet says that this writer holds and needs of the hard caps."""
        self._sheet_changed |= (claims, needs) != (self._claims, self._needs)
        self._claims = claims
        self._needs = needs

    def prepare(self, now: float, plan: str = "", final: bool = False) -> Write:
        """The next write to the store.

        With `final`, it is this writer's last. `plan` is the tag of the plan that the worker ranks
        by.
        """
        # The store ignores a write that is not later than the last, so this must always rise.
        self._stamp = stamp = max(now, self._stamp + 1e-3)
        # The job may take a writer for dead after `SILENT_AFTER`. Half of that leaves a margin.
        if self._acknowledged and stamp - self._acknowledged > SILENT_AFTER / 2:
            self._start_over()
        if final:
            self.state([], {})
        if (stamp >= self._sheet.due or final) and (
            self._sheet.stretches or self._sheet.due < math.inf
        ):
            self._turn_sheet()
        changes = [
            Change(
                LEDGER,
                open_sheet.name,
                b"",
                pack(Sheet(stamp, True, [*open_sheet.stretches.values()])),
                True,
            )
            for open_sheet in self._final
        ]
        sheet = self._sheet
        if self._sheet_changed and (
            sheet.stretches or self._claims or self._needs or sheet.due < math.inf
        ):
            # The sheet is finished in time, so that only a dead writer's sheet ever grows old.
            sheet.due = min(sheet.due, stamp + CLAIM_LASTS)
            record = Sheet(stamp, False, [*sheet.stretches.values()], self._claims, self._needs)
            changes.append(Change(LEDGER, sheet.name, b"", pack(record)))
        elif sheet.stored:
            # With no new value, the store only checks that it still has the sheet.
            changes.append(Change(LEDGER, sheet.name, b"", b""))
        if self._mirror and self._plan and (self.changed or final):
            changes += self._mirror.changes(self._plan, self._claims, stamp, final)
        self._sheet_changed = False
        return Write(
            self._group, self._name, stamp, self._acknowledged, "" if final else plan, changes
        )

    def acknowledge(self, write: Write, reply: Written) -> list[Change]:
        """Note that the store took a write.

        Returns the final records, for a `LedgerCopy` to keep.
        """
        self._acknowledged = write.stamp
        done = [change for change in write.changes if change.settled]
        taken = {change.field for change in done}
        self._final = [sheet for sheet in self._final if sheet.name not in taken]
        written = {change.field: change.new for change in write.changes}
        for sheet in (*self._final, self._sheet):
            sheet.stored = written.get(sheet.name) or sheet.stored
        # The store has lost an earlier write of this process.
        if not reply.whole and write.last:
            self.fail()
        self._mind_older_processes(write.stamp, reply.has_older)
        return done

    def fail(self) -> None:
        """Have the next write send the open sheet again, since the store may lack it."""
        self._sheet_changed = bool(self._sheet.stretches or self._claims or self._sheet.stored)

    def write(self, ledger: Ledger, now: float, final: bool = False) -> list[Change]:
        """Prepare, write and acknowledge in one call, for a process with one thread."""
        write = self.prepare(now, final=final)
        try:
            return self.acknowledge(write, ledger.write(write))
        except Exception:
            self.fail()
            raise

    def _turn_sheet(self) -> None:
        self._final.append(self._sheet)
        self._sheet = _OpenSheet(next(self._names))
        self._sheet_changed = True

    def _start_over(self) -> None:
        """Move to new sheets after a long silence.

        The job may have folded a sheet in the state in which the store had it. So that sheet is
        finished in exactly that state, and what was added since goes on a new one.
        """
        stale = [sheet for sheet in (*self._final, self._sheet) if sheet.stored]
        if not stale:
            return
        self._turn_sheet()
        for sheet in stale:
            stored = unpack(sheet.stored, Sheet).stretches
            sheet.stored = b""
            for key, old in zip(list(sheet.stretches), [*stored, *[None] * len(sheet.stretches)]):
                new = sheet.stretches.pop(key)
                rest = merge(dict(new.sums), old.sums if old else {}, times=-1.0)
                sheet.stretches |= {key: old} if old else {}
                if sums := {name: value for name, value in rest.items() if value}:
                    self._sheet.stretches[key] = structs.replace(new, sums=sums)
            self._turn_sheet()

    def _mind_older_processes(self, now: float, heard_of: bool) -> None:
        """Mirror the sums in format 1 while a process of an earlier release is running.

        Such a process cannot read a sheet.
        """
        if heard_of:
            self._older_heard_at = now
        if now > self._older_heard_at + GONE_AFTER:
            self._mirror = None
        elif self._mirror is None:
            self._mirror = Mirror(self._name)
            if self._plan:
                for stretch in self._sheet.stretches.values():
                    self._mirror.add(self._plan, stretch.first, stretch.sums)
            self.fail()
