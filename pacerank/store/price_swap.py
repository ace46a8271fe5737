"""Publish the plan and its prices as one immutable version, swapped by compare-and-set."""

import hashlib
import json
from collections.abc import Callable
from typing import TypeAlias

from msgspec import structs

from pacerank.billing.preview import Owed, sells
from pacerank.delivery.edits import edits_between, plan_keys_changed
from pacerank.errors import StoreError, listed, quoted
from pacerank.plan.accounts import changes_between
from pacerank.plan.plan import Plan
from pacerank.runtime.process import Clock
from pacerank.store.audit import AUDIT, AUDIT_LENGTH, AuditEntry
from pacerank.store.connection import Connection
from pacerank.store.ledger import Ledger
from pacerank.store.plan_edit import edited
from pacerank.store.plans import Plans
from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot, with_plan

HISTORY_LENGTH = 1_000
_KEYS = ("snapshot", "history", "job:lease", AUDIT)
_MOST_TRIES = 200
_MOST_PRICES_KEPT = 1_000_000

# KEYS: the snapshot. ARGV: the stamp of the one that the caller has. It returns 1 if that is
# current. A snapshot's stamp is its version and the time at which it was published.
_READ = """#!lua flags=no-writes
local stamp = redis.call('HGET', KEYS[1], 'stamp')
if stamp == ARGV[1] then return 1 end
return redis.call('HGET', KEYS[1], 'data')
"""

# The stamp tells apart two snapshots that got the same version on either side of a failover.
# KEYS: the snapshot, the list of earlier versions, the job's lease, the audit.
# ARGV: 1 the old stamp, 2 the new stamp, 3 the new snapshot, 4 its entry in the list of versions,
# 5 that list's length, 6 the lease's holder or '', 7 an entry for the audit or '', 8 its length.
_SWAP = """#!lua flags=allow-oom
if (redis.call('HGET', KEYS[1], 'stamp') or '') ~= ARGV[1] then return 0 end
if ARGV[6] ~= '' and redis.call('GET', KEYS[3]) ~= ARGV[6] then return 0 end
redis.call('HSET', KEYS[1], 'stamp', ARGV[2], 'data', ARGV[3])
redis.call('LPUSH', KEYS[2], ARGV[4])
redis.call('LTRIM', KEYS[2], 0, ARGV[5] - 1)
if ARGV[7] ~= '' then
  redis.call('LPUSH', KEYS[4], ARGV[7])
  redis.call('LTRIM', KEYS[4], 0, ARGV[8] - 1)
end
return 1
"""

_HISTORY = """#!lua flags=no-writes
return redis.call('LRANGE', KEYS[1], 0, ARGV[1] - 1)
"""

Edit: TypeAlias = Callable[[Snapshot | None], Snapshot]
Describe: TypeAlias = Callable[[Snapshot | None, Snapshot], str]
Reckon: TypeAlias = Callable[[Snapshot | None, Snapshot], list[Owed] | None]


class Snapshots:
    """Reads and publishes snapshots, each of which is the plan and its prices at one version."""

    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        self._connection = connection
        self._ledger = ledger
        self._plans = Plans(connection)

    def read(self, known: Snapshot | None = None) -> Snapshot | None:
        """The stored snapshot. If it is the `known` one, nothing is transferred."""
        reply = self._connection.run(_READ, _KEYS[:1], known.stamp if known else "")
        return known if reply == 1 else reply and unpack(reply, Snapshot)

    def follow(self, known: Snapshot | None) -> Snapshot | None:
        """The stored snapshot. If the store has lost the `known` one, that is first put back."""
        stored = self.read(known)
        if known is None or stored is known:
            return stored
        if stored is None:
            self.swap(None, known)
            return known
        # Of two snapshots, every process keeps the one with the greater `rank`. If the store has
        # gone back to an earlier state, that one is published under a version above both.
        if stored.version > known.version and stored.rank >= known.rank:
            return stored
        newest = max(known, stored, key=lambda snapshot: snapshot.rank)
        restored = structs.replace(newest, version=max(stored.version, known.version) + 1)
        return restored if self.swap(stored, restored) else known

    def swap(
        self, old: Snapshot | None, new: Snapshot, lease: str = "", note: AuditEntry | None = None
    ) -> bool:
        """Publish `new` if `old` is still current, and the job's `lease`, if given, still holds."""
        entry = pack(structs.replace(new, plan_json=""))
        kept = min(HISTORY_LENGTH, max(100, _MOST_PRICES_KEPT // max(1, len(new.prices))))
        arguments = (old.stamp if old else "", new.stamp, pack(new), entry, kept, lease)
        return bool(
            self._connection.run(
                _SWAP, _KEYS, *arguments, pack(note) if note else b"", AUDIT_LENGTH
            )
        )

    def change(
        self, edit: Edit, who: str = "", what: Describe | None = None, reckon: Reckon | None = None
    ) -> tuple[Snapshot | None, Snapshot]:
        """Publish what `edit` makes of the current snapshot, trying again if another writer wins.

        It returns the snapshots before and after. If `what` is given, it describes the change for
        an entry in the audit. `reckon` gives that entry the change's effect on what is owed.
        """
        owed: list[Owed] | None = []
        reckoned_from: str | None = None
        for _ in range(_MOST_TRIES):
            current = self.read()
            new = edit(current)
            new_plan = current is None or new.plan_json != current.plan_json
            plan_before = current.plan_json if current else ""
            if reckon and new is not current and plan_before != reckoned_from:
                reckoned_from = plan_before
                owed = reckon(current, new)
                if current and (sells(current.plan) or sells(new.plan)):
                    # Make the edit again. `reckon` may have taken seconds, and the edit must bear
                    # the time at which it is published.
                    continue
            if new_plan and current:
                self._plans.record(current)  # an earlier release may have published it
                self._ledger.prepare_for_edit(current.plan, new.plan, new.published_at)
            note = None
            if what:
                edits = (
                    edits_between(current.plan if current else None, new.plan) if new_plan else []
                )
                note = AuditEntry(new.published_at, who, what(current, new), new.version)
                note = note.detailed(edits, owed)
            if new is current or self.swap(current, new, note=note):
                if new_plan:
                    self._plans.record(new)
                return current, new
        raise StoreError("too many writers at once; try again")

    def planned(
        self, old: Snapshot | None, plan: Plan, now: float, seed: str | None = None
    ) -> Snapshot:
        """The next snapshot, with a new plan. Plan files, PUTs, pauses and rollbacks all use this.

        `seed` is the digest of the plan file that it comes from, if it comes from one.
        """
        if old:
            facts = self._ledger.facts(plan, now, whole=True)
            plan = edited(old.plan, plan, facts, old.edit_time(now))
        return with_plan(old, plan, now, seed)

    def seed(self, plan: Plan, now: float) -> Snapshot:
        return self.publish_file(plan, lambda: now)

    def publish_file(self, plan: Plan, clock: Clock, reckon: Reckon | None = None) -> Snapshot:
        """Publish a plan file, unless it is the one that was given last."""
        digest = hashlib.sha256(json.dumps(plan.to_dict(), sort_keys=True).encode()).hexdigest()

        def edit(old: Snapshot | None) -> Snapshot:
            return old if old and old.seed == digest else self.planned(old, plan, clock(), digest)

        return self.change(edit, "--plan", describe_plan_change if self.read() else None, reckon)[1]

    def history(self, limit: int = HISTORY_LENGTH) -> list[Snapshot]:
        """The latest versions, newest first, without their plans."""
        return [
            unpack(data, Snapshot) for data in self._connection.run(_HISTORY, _KEYS[1:2], limit)
        ]


def describe_plan_change(old: Snapshot | None, new: Snapshot) -> str:
    changes = changes_between(old.plan if old else None, new.plan)
    keys = plan_keys_changed(old.plan, new.plan) if old else []
    parts = [f"changed {change.subject}" for change in keys]
    parts += [f"{change.change} {quoted(change.name)}" for change in changes]
    return f"Published a plan: {listed(parts) or ('nothing changed' if old else 'the first')}."
