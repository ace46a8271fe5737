"""Which signals and attributes get a column in a table.

Callers may send any number of names that the plan does not use, so rare ones are left out.
"""

from collections.abc import Collection, Mapping
from heapq import nlargest
from typing import NamedTuple

from pacerank.plan.commitment import BUILT_IN_SIGNALS, CLICK
from pacerank.plan.plan import Plan

# A name on this share of the rows is common. Its column is at most 32 times the size of its values.
_COMMON = 1 / 32


class Used(NamedTuple):
    """The names that must have a column."""

    signals: frozenset[str]
    attributes: frozenset[str]
    context: frozenset[str]

    @staticmethod
    def by(*plans: Plan) -> "Used":
        return Used(
            frozenset([CLICK, *BUILT_IN_SIGNALS]).union(*(plan.signals for plan in plans)),
            frozenset[str]().union(*(plan.attributes for plan in plans)),
            frozenset(["surface"]).union(*(plan.context_keys for plan in plans)),
        )


def kept_names(counts: Mapping[str, int], rows: int, used: Collection[str], most: int) -> list[str]:
    """The names that get a column, in their given order: the `used`, the common, and the `most` commonest.

    `counts` says how many of the rows have each name.
    """
    commonest = set(nlargest(most, counts, key=counts.__getitem__))
    return [
        name
        for name, count in counts.items()
        if name in used or name in commonest or count >= _COMMON * rows
    ]
