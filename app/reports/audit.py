"""Read who changed what. It blocks, so callers keep it off the event loop."""

import msgspec
from msgspec import Struct

from pacerank.parsing import iso_time
from pacerank.store.store import Store


class Action(Struct):
    """`version` is the one that it published."""

    when: str
    who: str
    what: str
    version: int


class Actions(Struct):
    """Newest first."""

    audit: list[Action]


def audit_json(store: Store, limit: int) -> bytes:
    entries = store.audit.read(limit)
    actions = [Action(iso_time(e.time), e.who, e.what, e.version) for e in entries]
    return msgspec.json.encode(Actions(actions))
