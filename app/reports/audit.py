"""Read who changed what. It blocks, so callers keep it off the event loop."""

import msgspec
from msgspec import Struct

from pacerank.billing.preview import Owed
from pacerank.delivery.edits import Edit
from pacerank.parsing import iso_time
from pacerank.store.store import Store


class Action(Struct):
    """`version` is the one that it published. `edits` and `owed` are as in the edit's reply.

    `left_out` counts those of them that were not kept. `owed` is null if it is not known.
    """

    when: str
    who: str
    what: str
    version: int
    edits: list[Edit]
    owed: list[Owed] | None
    left_out: int


class Actions(Struct):
    """Newest first."""

    audit: list[Action]


def audit_json(store: Store, limit: int) -> bytes:
    entries = store.audit.read(limit)
    actions = [
        Action(iso_time(e.time), e.who, e.what, e.version, e.edits, e.owed, e.left_out)
        for e in entries
    ]
    return msgspec.json.encode(Actions(actions))
