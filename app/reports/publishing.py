"""Publish an admin's change. It blocks, so callers keep it off the event loop."""

from typing import NamedTuple

from pacerank.store.edit_money import Money
from pacerank.store.price_swap import Describe, Edit, Reckon
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class Change(NamedTuple):
    """The snapshots before and after an edit, and the edit's effect on bills."""

    old: Snapshot | None
    new: Snapshot
    money: Money = Money([], [])


def publish(
    store: Store,
    known: Snapshot | None,
    edit: Edit,
    who: str,
    what: Describe | str,
    reckon: Reckon | None = None,
) -> Change:
    """Publish an edit, and record `who` made it and `what` it was.

    `edit` makes the new snapshot from the stored one. `reckon` works out how that changes what
    customers owe.
    """
    store.snapshots.follow(known)
    describe = (lambda old, new: what) if isinstance(what, str) else what
    return Change(*store.snapshots.change(edit, who, describe, reckon))
