"""Turn a served page or a counted event into its line of the page log.

Items of one *kind* have attributes that the plan treats alike. A *scope* is the `when`, flight and
hours that limit a meter to some sessions. `scopes` has a byte for each, which is nonzero if the
page is in it.
"""

from collections import defaultdict
from typing import Any

import msgspec
from msgspec import Struct

from pacerank.core import item_kind
from pacerank.page_log.format import LoggedEvent, LoggedPage
from pacerank.page_log.propensity import propensities
from pacerank.page_log.sent import sent_in
from pacerank.plan.meters import Meters
from pacerank.ranking.restrict import is_left_out
from pacerank.ranking.served import CountedEvent, Origin, ServedPage

_MOST_BYTES = 16 << 20  # the most memory for the cache of each kind of item's commitments
_ENTRY_BYTES = 400  # the estimated size of one entry of that cache
# What each meter of a kind adds to that size, since the cache may be all that keeps the kind alive.
_METER_BYTES = 50
_WRITE = msgspec.json.Encoder().encode


class Draft(Struct, gc=False):
    """What must be copied from a page at once, before the next request reuses the core's arrays."""

    recorder: "PageRecorder"
    served: ServedPage
    prices_version: int
    surface: str | None
    first_slot: int | None
    max_views: int | None
    kinds: list[item_kind.Kind]
    scopes: bytes
    left_out: list[str | None] | None = None
    propensity: list[float | None] | None = None


class PageRecorder:
    """Records the pages of one plan. A request waits only for `draft`. `line_of` may come later."""

    def __init__(self, meters: Meters) -> None:
        self.meters = meters
        plan = meters.plan
        self._learned = {
            name: column for column, name in enumerate(plan.learn) if name in plan.corrected
        }
        self._by_meter: dict[int, list[str]] = defaultdict(list)
        self._indexed = 0  # how many of the commitments are in `_by_meter`
        # The names of the commitments that an item counts toward, by the scopes that are running
        # and then by the item's kind.
        self._by_kind: dict[bytes, dict[item_kind.Kind, tuple[str, ...]]] = {}
        self._remembered = 0  # the estimated bytes of that cache

    def draft(self, served: ServedPage, prices_version: int) -> Draft:
        page = served.page
        situation = page.situation
        request = page.request  # the draft must not keep it, so that its memory can be used again
        draft = Draft(
            self,
            served,
            prices_version,
            request.surface,
            request.first_slot,
            request.max_views,
            page.kinds,
            situation.scopes,
        )
        if served.place and served.place.arm.order == "random":  # the reader's arm shuffles pages
            surface = self.meters.plan.surface(request.surface)
            draft.propensity = propensities(page, served.order, surface)
        if situation.verdicts and any(page.verdicts):
            reasons = [is_left_out(page, item) for item in range(page.size)]
            draft.left_out = reasons if any(reasons) else None
        return draft

    def line_of(self, draft: Draft) -> bytes:
        served = draft.served
        sent = sent_in(served.body, served.packed)
        record = LoggedPage(
            served.id.hex(),
            served.time,
            draft.prices_version,
            draft.first_slot or 1,
            served.order,
            draft.surface,
            sent.context,
            sent.items,
            sent.columns,
            self._commitments(draft.kinds, draft.scopes),
        )
        record.holdout = served.held_out
        record.max_views = draft.max_views
        record.left_out = draft.left_out
        record.propensity = draft.propensity
        place = served.place
        if place and (experiment := self.meters.plan.experiment):
            record.experiment = experiment.name
            record.arm = place.arm.name
        if served.learned and self._learned and (place is None or place.arm.learning):
            # The core wrote a row for each item: its learned signals, and then what exploring adds.
            values: list[Any] = memoryview(served.learned).cast("d").tolist()
            width = len(self.meters.plan.learn) + 1
            record.learned = {name: values[column::width] for name, column in self._learned.items()}
        return _one_line(_WRITE(record))

    def _commitments(
        self, kinds: list[item_kind.Kind], scopes: bytes
    ) -> list[tuple[str, ...]] | None:
        try:
            names = list(map(self._by_kind[scopes].__getitem__, kinds))
        except KeyError:
            names = self._find_commitments(kinds, scopes)
        return names if any(names) else None

    def _find_commitments(
        self, kinds: list[item_kind.Kind], scopes: bytes
    ) -> list[tuple[str, ...]]:
        """For each kind of item, the names of the commitments that it counts toward.

        The rule is the core's: the item matches a meter, and that meter's scope is running.
        """
        self._index_new_commitments()
        if self._remembered >= _MOST_BYTES:
            self._by_kind.clear()
            self._remembered = 0
        if scopes not in self._by_kind:
            self._remembered += _ENTRY_BYTES + len(scopes)
        known = self._by_kind.setdefault(scopes, {})
        for kind in set(kinds).difference(known):
            matched = [*kind.meters, *(meter for meter, _ in kind.distinct)]
            running = [meter for meter in matched if scopes[self.meters.by_number[meter].scope]]
            known[kind] = tuple(sorted(name for meter in running for name in self._by_meter[meter]))
            self._remembered += _ENTRY_BYTES + _METER_BYTES * (len(matched) + len(known[kind]))
        return [known[kind] for kind in kinds]

    def _index_new_commitments(self) -> None:
        """Index by meter the commitments that were added since the last call.

        One with `each` is left out, since the commitments for its values count in its place. So is
        a daily cap, whose delivery is its deal's.
        """
        meters = self.meters
        for number in range(self._indexed, len(meters.commitments)):
            commitment = meters.commitments[number]
            if not (commitment.each or commitment.cap_of):
                self._by_meter[meters.amount[number]].append(commitment.name)
        self._indexed = len(meters.commitments)


def event_line(event: CountedEvent, origin: Origin) -> bytes:
    record = LoggedEvent(
        origin.page_id.hex(),
        event.time,
        origin.signal,
        event.value,
        origin.slot,
        origin.item,
        origin.is_implied,
    )
    return _WRITE(record) + b"\n"


def _one_line(text: bytes) -> bytes:
    """A record as one line of valid UTF-8.

    It includes JSON as it was sent, which may have line breaks, and any bytes in a field that
    ranking did not read.
    """
    if not text.isascii():
        text = text.decode(errors="replace").encode()
    return text.replace(b"\n", b" ").replace(b"\r", b" ") + b"\n"
