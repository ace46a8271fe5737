"""The plans that have been in force, each with the time from which it was."""

import zlib
from collections.abc import Sequence

from msgspec import Struct

from pacerank.delivery.history import Era
from pacerank.store.changes import Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot, plan_of

PLANS = "plans"
PLANS_KEPT = 100


class PlanRecord(Struct):
    """`version` is that of the snapshot that brought it in. `text` is its JSON, deflated."""

    time: float
    version: int
    text: bytes

    @property
    def plan_json(self) -> str:
        return zlib.decompress(self.text).decode()


class Plans:
    """A record is written beside the snapshot, not with it, so readers add the one in force."""

    def __init__(self, connection: Connection) -> None:
        self._hashes = Hashes(connection)

    def record(self, snapshot: Snapshot) -> None:
        """Note the snapshot's plan, unless it is the latest already."""
        if new := _unrecorded(self._read(self._times()[-1:]), snapshot):
            change = Change(PLANS, repr(new.time), b"", pack(new), settled=True)
            self._hashes.swap([change], new.time)

    def since(self, snapshot: Snapshot, time: float) -> list[PlanRecord]:
        """The plans that were in force at a time or later, oldest first."""
        times = self._times()
        records = self._read(times[max(0, sum(each <= time for each in times) - 1) :])
        return [*records, *filter(None, [_unrecorded(records, snapshot)])]

    def eras(self, snapshot: Snapshot, time: float) -> list[Era]:
        return [Era(each.time, plan_of(each.plan_json)) for each in self.since(snapshot, time)]

    def trim(self, needed_since: float) -> None:
        """Keep the latest ones, and all that a period which is not yet closed may need."""
        times = self._times()
        spare = [a for a, b in zip(times[:-PLANS_KEPT], times[1:]) if b < needed_since]
        old = self._hashes.values(PLANS, list(map(repr, spare)))
        self._hashes.swap([Change(PLANS, f, data, b"", True) for f, data in old.items()], 0.0)

    def _times(self) -> list[float]:
        return sorted(map(float, self._hashes.fields(PLANS)))

    def _read(self, times: Sequence[float]) -> list[PlanRecord]:
        stored = self._hashes.values(PLANS, list(map(repr, times)))
        return [unpack(data, PlanRecord) for data in stored.values()]


def _unrecorded(records: list[PlanRecord], snapshot: Snapshot) -> PlanRecord | None:
    last = records[-1] if records else None
    if last and last.plan_json == snapshot.plan_json:
        return None
    time = snapshot.edited_at
    if last and last.time >= time:
        if last.version > snapshot.version:  # the caller's snapshot is the stale one
            return None
        time = max(snapshot.published_at, last.time + 1e-3)
    return PlanRecord(
        time,
        snapshot.plan_version or snapshot.edited_in,
        zlib.compress(snapshot.plan_json.encode()),
    )
