"""Who changed the plan or the prices, and when."""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, structs

from pacerank.billing.preview import Owed
from pacerank.delivery.edits import Edit, KeyChange, value_text
from pacerank.store.connection import Connection
from pacerank.store.records import unpack

AUDIT_LENGTH = 10_000
AUDIT = "audit"
_ROOM = 3_000  # bytes of an entry for its edits, and as many for what is owed
_LONGEST_VALUE = 200  # characters

T = TypeVar("T")

_READ = """#!lua flags=no-writes
return redis.call('LRANGE', KEYS[1], 0, ARGV[1] - 1)
"""


class AuditEntry(Struct):
    """One change in the audit log, and the `version` of the snapshot that it published.

    `owed` is None if the change's effect on bills is not known. `left_out` counts the edits and the
    rows of `owed` for which there was no room.
    """

    time: float
    who: str
    what: str
    version: int
    edits: list[Edit] = []
    owed: list[Owed] | None = None
    left_out: int = 0

    def detailed(self, edits: list[Edit], owed: list[Owed] | None) -> "AuditEntry":
        """A copy with as many of these edits and rows of `owed` as there is room for."""
        kept_edits = _fitting(map(_shortened, edits))
        kept_owed = _fitting(owed or [])
        left_out = len(edits) - len(kept_edits) + len(owed or []) - len(kept_owed)
        shown_owed = None if owed is None else kept_owed
        return structs.replace(self, edits=kept_edits, owed=shown_owed, left_out=left_out)


class Audit:
    """Reads the audit.

    An entry is written by the script that swaps its snapshot in, so that neither exists without the
    other.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def read(self, limit: int) -> list[AuditEntry]:
        """The latest entries, newest first."""
        return [unpack(data, AuditEntry) for data in self._connection.run(_READ, [AUDIT], limit)]


def _fitting(rows: Iterable[T]) -> list[T]:
    """As many of the first rows as fit in `_ROOM` bytes, and always at least one."""
    kept: list[T] = []
    room = _ROOM
    for row in rows:
        room -= len(msgspec.msgpack.encode(row))
        if room < 0 and kept:
            break
        kept.append(row)
    return kept


def _shortened(edit: Edit) -> Edit:
    keys = [KeyChange(change.key, _cut(change.old), _cut(change.new)) for change in edit.keys]
    return structs.replace(edit, keys=keys)


def _cut(value: Any) -> Any:
    """The value itself, or if it is long, the beginning of its JSON."""
    is_long = len(msgspec.json.encode(value)) > _LONGEST_VALUE
    return value_text(value, _LONGEST_VALUE) if is_long else value
