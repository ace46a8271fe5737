"""Which plan a page was ranked by, from its receipt's tag or else from its time."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple

from pacerank.plan.periods import Span
from pacerank.store.plans import PlanRecord, tag_of
from pacerank.store.records import unpack
from pacerank.store.snapshot import Snapshot


class Reign(NamedTuple):
    """A plan, and the time in which it was in force. `record` is a packed `PlanRecord`.

    `version` is that of the snapshot that published the plan, so it is 1 for a plan that was put
    in an empty store. If the store has no record of the plan in force yet, its `record` is empty
    and its `version` 0.
    """

    tag: bytes
    start: float
    end: float
    version: int
    record: bytes

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)


class Timeline:
    """The plans in order of time.

    Building it from the store's `records` is too slow for the event loop. Only the records that the
    `last` timeline did not have are decoded. For that, `by_field` keeps each decoded record under
    its key in `records`, which is its field in the store's hash of plans.

    `has_plan_in_force` says whether the records include the plan of the snapshot `in_force`.
    """

    def __init__(
        self, records: Mapping[str, bytes], in_force: Snapshot | None, last: "Timeline | None"
    ) -> None:
        known = last.by_field if last else {}
        self.by_field: dict[str, Reign] = {
            field: known.get(field) or _reign_of(record) for field, record in records.items()
        }
        self.tag_in_force = tag_of(in_force.plan_json) if in_force else b""
        reigns = sorted(self.by_field.values(), key=_start_of)
        self._by_tag = {reign.tag: reign for reign in reigns}
        self.has_plan_in_force = self.tag_in_force in self._by_tag
        # After a wipe, a host may publish its plan file to the empty store as a new version 1,
        # before another puts the real plan back. That stopgap must not end the real plan's reign,
        # so only the oldest record may be a version 1. A stopgap can still be found by its tag.
        reigns = reigns[:1] + [reign for reign in reigns[1:] if reign.version > 1]
        if in_force and not self.has_plan_in_force:
            reigns.append(Reign(self.tag_in_force, in_force.plan_time, math.inf, 0, b""))
            reigns.sort(key=_start_of)
        ends = [*map(_start_of, reigns[1:]), math.inf]
        self.reigns = [reign._replace(end=end) for reign, end in zip(reigns, ends)]
        self._by_tag |= {reign.tag: reign for reign in self.reigns}

    def find(self, tag: bytes, time: float) -> Reign | None:
        """The plan with this tag, or None.

        With no tag, as for an event with no receipt or with one of release 0.2, it is the plan in
        force at `time`. A time before all records gives None, unless the oldest is version 1.
        """
        if not self.reigns:
            return None
        reign = self.nearest(time)
        if tag:
            return reign if reign.tag == tag else self._by_tag.get(tag)
        is_first_ever = reign.version == 1
        return reign if reign.start <= time or is_first_ever else None

    def nearest(self, time: float) -> Reign:
        """The plan in force at this time. The oldest stands for all time before it."""
        place = bisect_right(self.reigns, time, key=_start_of)
        return self.reigns[max(0, place - 1)]


def _reign_of(packed: bytes) -> Reign:
    record = unpack(packed, PlanRecord)
    return Reign(tag_of(record.plan_json), record.time, math.inf, record.version, packed)


def _start_of(reign: Reign) -> float:
    return reign.start
