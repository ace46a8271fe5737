"""Read who changed what. It blocks, so callers keep it off the event loop."""

import msgspec
from msgspec import Struct

from pacerank.billing.preview import Owed
from pacerank.delivery.edits import Edit
from pacerank.parsing import iso_time
from pacerank.store.store import Store


class Action(Struct):
    """One change by an admin, and the `version` that it published.

    `edits` and `owed` are as in the reply to the edit, and `left_out` counts the entries of those
    that were not kept. `owed` is null if it is not known.
    """

    when: str
    who: str
    what: str
    version: int
    edits: list[Edit]
    owed: list[Owed] | None
    left_out: int


class Actions(Struct):
    """The admins' changes, newest first."""

    audit: list[Action]


def audit_json(store: Store, limit: int) -> bytes:
    entries = store.audit.read(limit)
    actions = [
        Action(
            iso_time(entry.time),
            entry.who,
            entry.what,
            entry.version,
            entry.edits,
            entry.owed,
            entry.left_out,
        )
        for entry in entries
    ]
    return msgspec.json.encode(Actions(actions))
