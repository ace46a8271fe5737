"""Find the hard caps that cover every item that a floor counts. The job and the status both use this."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Condition, Filter, narrows

_Key: TypeAlias = tuple[str, str | None]  # an attribute and its value, or None for a `Condition`


class CoveringCaps:
    """The hard caps among some commitments, indexed so that thousands of floors can each find theirs."""

    def __init__(self, commitments: Sequence[Commitment]) -> None:
        self._commitments = commitments
        self._places: dict[_Key, list[int]] = defaultdict(list)
        for place, cap in enumerate(commitments):
            if cap.hard and cap.caps_items:
                for key in self._rarest_keys(cap.where):
                    self._places[key].append(place)

    def over(self, floor: Commitment) -> list[int]:
        """The indices of the hard caps that cover all of a floor's items. Only a floor on a total
        has any.
        """
        if not (self._places and floor.at_least and floor.measure == "total"):
            return []
        places: set[int] = set()
        for attribute, wanted in floor.where:
            places.update(self._places.get((attribute, None), ()))
            if not isinstance(wanted, Condition) and wanted:
                places.update(self._places.get((attribute, wanted[0]), ()))
        return [place for place in sorted(places) if _covers(self._commitments[place], floor)]

    def _rarest_keys(self, where: Filter) -> list[_Key]:
        """The keys under which to index a cap: the values of its least used attribute.

        The caps that one `each` stands for differ in just one attribute. Indexing them by that one
        keeps the list under each key short.
        """
        choices: list[list[_Key]] = [
            [(key, None)] if isinstance(wanted, Condition) else [(key, text) for text in wanted]
            for key, wanted in where
        ]
        return min(choices, key=lambda keys: sum(len(self._places[key]) for key in keys))


def _covers(cap: Commitment, floor: Commitment) -> bool:
    is_within = narrows(floor.where, cap.where) and narrows(floor.when, cap.when)
    is_alike = cap.hours in (None, floor.hours) and cap.of in (None, floor.of)
    return is_within and is_alike and cap.name != floor.name
