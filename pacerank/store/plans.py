"""The plans that have been in force, each with the time at which it took effect."""

import math
import zlib
from collections.abc import Sequence

from msgspec import Struct

from pacerank.delivery.closing import Era
from pacerank.plan.accounts import with_accounts
from pacerank.plan.booking import Booking, Lineage
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot, plan_of

PLANS = "plans"
PLANS_KEPT = 100
KEPT_FOR = 2 * DAY  # seconds after a plan is replaced, unless a worker's receipts last longer
# The lifetimes of receipts that are longer than KEPT_FOR, each with the time until which it matters.
_LIFETIMES = "plans:kept_for"

# ARGV: a lifetime of receipts in seconds, and the present time.
_KEEP_FOR = """#!lua flags=allow-oom
redis.call('ZADD', KEYS[1], 'GT', ARGV[2] + ARGV[1], ARGV[1])
"""

_READ_LIFETIMES = """#!lua flags=allow-oom
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[1])
return redis.call('ZRANGE', KEYS[1], 0, -1)
"""


def tag_of(plan_json: str) -> bytes:
    """A short checksum that identifies a published plan. The plan's receipts carry it."""
    return zlib.crc32(plan_json.encode()).to_bytes(4)


class PlanRecord(Struct):
    """A stored plan. `version` is that of the snapshot that published it. `text` is deflated JSON."""

    time: float
    version: int
    text: bytes

    @property
    def plan_json(self) -> str:
        return zlib.decompress(self.text).decode()


class Plans:
    """The records of the plans.

    A plan's record is not written atomically with its snapshot, so it may be missing for a moment.
    Readers therefore add the snapshot's plan themselves.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._hashes = Hashes(connection)

    def record(self, snapshot: Snapshot) -> None:
        """Note the snapshot's plan, unless it is the latest already."""
        if new := _unrecorded(self._from(math.inf), snapshot):
            change = Change(PLANS, repr(new.time), b"", pack(new), settled=True)
            self._hashes.swap([change], new.time)

    def since(self, snapshot: Snapshot, time: float) -> list[PlanRecord]:
        """The plans that were in force at a time or later, oldest first."""
        records = self._from(time)
        return [*records, *filter(None, [_unrecorded(records, snapshot)])]

    def eras(self, snapshot: Snapshot, time: float) -> list[Era]:
        """Like `since`, but with each plan parsed."""
        eras: list[Era] = []
        for record in self.since(snapshot, time):
            plan = plan_of(record.plan_json)
            # An edited plan with no time of its edit was published by an earlier release.
            if record.version > 1 and not plan.lineage.time:
                plan = _with_pauses(plan, record.time, eras[-1].plan if eras else None)
            eras.append(Era(record.time, plan))
        return eras

    def keep_for(self, seconds: float, now: float) -> None:
        """Record that receipts with a lifetime of `seconds` are being issued, so their plans are kept."""
        self._connection.run(_KEEP_FOR, [_LIFETIMES], seconds, now)

    def trim(self, now: float) -> None:
        """Delete old plans, except the latest `PLANS_KEPT` and those whose receipts may still be valid."""
        lifetimes = self._connection.run(_READ_LIFETIMES, [_LIFETIMES], now)
        needed_since = now - max([KEPT_FOR, *map(float, lifetimes)])
        times = self.times()
        spare = [start for start, end in zip(times[:-PLANS_KEPT], times[1:]) if end < needed_since]
        old = self._hashes.values(PLANS, list(map(repr, spare)))
        self._hashes.swap(
            [Change(PLANS, field, data, b"", True) for field, data in old.items()], 0.0
        )

    def _from(self, time: float) -> list[PlanRecord]:
        """The records of the plans that were in force at a time or later.

        A record of version 1 is skipped unless it is the oldest. A later one comes from a host that
        started during a wipe and published its plan file, before the real plan was put back.
        """
        times = self.times()
        records = list[PlanRecord]()
        first = max(0, sum(edit_time <= time for edit_time in times) - 1)
        last = len(times)
        while first >= 0 and not (records and records[0].time <= time):
            read = self._read(times[first:last])
            records[:0] = [
                record for record in read if record.version > 1 or record.time == times[0]
            ]
            last = first
            first -= 1
        return records

    def times(self) -> list[float]:
        return sorted(map(float, self._hashes.fields(PLANS)))

    def _read(self, times: Sequence[float]) -> list[PlanRecord]:
        stored = self._hashes.values(PLANS, list(map(repr, times)))
        return [unpack(data, PlanRecord) for data in stored.values()]


def _with_pauses(plan: Plan, time: float, before: Plan | None) -> Plan:
    """The plan with a time for each of its pauses, which an earlier release did not record.

    A pause is dated at `time`, unless the plan `before` had the commitment paused too.
    """
    known = (
        {deal.account: deal.booking for deal in before.commitments if deal.paused} if before else {}
    )
    # A `Booking` is what edits have done to one account, such as pausing it.
    paused = Booking(events=((time, "paused"),))
    bookings = {
        deal.account: known.get(deal.account, paused) for deal in plan.commitments if deal.paused
    }
    return with_accounts(plan, {}, Lineage(bookings=bookings)) if bookings else plan


def _unrecorded(records: list[PlanRecord], snapshot: Snapshot) -> PlanRecord | None:
    """A record for the snapshot's plan, or None if the last record is of it or of a later plan."""
    last = records[-1] if records else None
    if last and last.plan_json == snapshot.plan_json:
        return None
    time = snapshot.plan_time
    if last and last.time >= time:
        if last.version > snapshot.version:  # the caller's snapshot is the stale one
            return None
        time = max(snapshot.published_at, last.time + 1e-3)
    return PlanRecord(
        time,
        snapshot.plan_version or snapshot.edited_in,
        zlib.compress(snapshot.plan_json.encode()),
    )
