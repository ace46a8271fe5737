"""The ledger's records: each writer's sheets of stretches, and the older stretches folded together.

All are fields of one hash. Each has a `stamp`, and of two copies the one with the greater stamp is
right. Releases with the older ledger follow that rule too, so they can keep a copy of these
records.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

from msgspec import Struct

from pacerank.delivery.stretches import Stretch
from pacerank.plan.periods import Span
from pacerank.store.records import unpack

LEDGER = "ledger:2"
INDEX = "index"
PART = "part:"  # the prefix of each part's field
# Seconds. A worker stops spending its allowances this long after its last successful write to the
# store. A live worker stamps its sheet again at least this often.
CLAIM_LASTS = 3600.0


class Need(NamedTuple):
    """How much of a hard cap one page needs.

    `unmet_at` is when the worker last lacked that much because other workers held it.
    """

    amount: float = 0.0
    unmet_at: float = 0.0


class Sheet(Struct, omit_defaults=True):
    """What one writer delivered over a short time. Its name is the writer's and a serial number.

    The writer overwrites it with sums that only grow, until it is `final` and the next is begun.
    `claims` are the allowances that it holds, each as a stretch over its whole term.
    """

    stamp: float = 0.0
    final: bool = False
    stretches: list[Stretch] = []
    claims: list[Stretch] = []
    needs: dict[str, Need] = {}  # by account

    @property
    def spendable(self) -> list[Stretch]:
        """The sheet's claims, each cut down to the time in which the writer could have spent it."""
        # A writer's last write may have been up to `CLAIM_LASTS` after this sheet's stamp, and it
        # may spend for `CLAIM_LASTS` after that. One more `CLAIM_LASTS` is a margin.
        until = self.stamp + 3 * CLAIM_LASTS
        return [
            Stretch(claim.first, max(claim.first, min(claim.last, until)), claim.sums)
            for claim in self.claims
        ]


class Part(NamedTuple):
    """A record of one folded stretch, which never changes. `size` counts its sums."""

    name: str
    first: float
    last: float
    size: int


class Index(Struct, frozen=True):
    """The list of folded parts. A part that is not listed is ignored. `stamp` counts the folds.

    `through` has each writer's last folded serial number, with the time of that fold, so that a
    stale copy of a sheet cannot count again. `claims` are those that killed workers left.
    """

    stamp: float = 0.0
    parts: list[Part] = []
    through: dict[str, tuple[int, float]] = {}
    claims: list[Stretch] = []

    def has_folded(self, sheet: str) -> bool:
        writer, serial = writer_of(sheet)
        return serial <= self.through.get(writer, (0,))[0]


class Records:
    """The ledger's hash as it was at one moment. Records are decoded only when they are asked for."""

    def __init__(self, fields: Mapping[str, bytes]) -> None:
        self.fields = fields
        self.index = _index(fields.get(INDEX))
        self._parts: dict[str, Stretch] = {}

    @cached_property
    def loose(self) -> dict[str, bytes]:
        """The sheets that are not folded."""
        sheets = (name for name in self.fields if name != INDEX and not name.startswith(PART))
        return {name: self.fields[name] for name in sheets if not self.index.has_folded(name)}

    @cached_property
    def sheets(self) -> dict[str, Sheet]:
        return {name: unpack(data, Sheet) for name, data in self.loose.items()}

    @cached_property
    def spare(self) -> set[str]:
        """The names of the records that have been folded into others, and can be deleted."""
        listed = {INDEX, *self.loose, *(part.name for part in self.index.parts)}
        # A part's name has the number of its fold. Keep one from a later fold than this index knows
        # of, since the index that lists it is still to come.
        return {
            name
            for name in self.fields.keys() - listed
            if not name.startswith(PART) or int(name.split(":")[1]) <= self.index.stamp
        }

    def parts(self, span: Span) -> Iterator[Part]:
        """The folded parts that overlap a span."""
        for part in self.index.parts:
            if part.first < span.end and part.last >= span.start and part.name in self.fields:
                yield part

    def stretch(self, part: Part) -> Stretch:
        return unpack(self.fields[part.name], Sheet).stretches[0]

    def stretches(self, span: Span) -> list[Stretch]:
        """The stretches that overlap a span. Folded ones stay decoded, for the next call."""
        parts = list(self.parts(span))
        for part in parts:
            if part.name not in self._parts:
                self._parts[part.name] = self.stretch(part)
        loose = (stretch for sheet in self.sheets.values() for stretch in sheet.stretches)
        meeting = (
            stretch for stretch in loose if stretch.first < span.end and stretch.last >= span.start
        )
        return [*(self._parts[part.name] for part in parts), *meeting]

    def beginnings(self) -> list[float]:
        """The time at which each stretch begins."""
        loose = (stretch.first for sheet in self.sheets.values() for stretch in sheet.stretches)
        return [*(part.first for part in self.index.parts), *loose]


class _Stamped(Struct):
    stamp: float = 0.0


def order_of(record: bytes) -> tuple[float]:
    """A sort key that is greater for the later of two copies of a sheet, a part or the index."""
    return (unpack(record, _Stamped).stamp,)


def claim_over(term: Span) -> Stretch:
    """A claim with no amounts yet, from the first moment of a period or flight to its last."""
    return Stretch(term.start, math.nextafter(term.end, -math.inf), {})


def sheet_name(writer: str, serial: int) -> str:
    return f"{writer}.{serial}"


def writer_of(sheet: str) -> tuple[str, int]:
    """The writer and the serial number in a sheet's name."""
    writer, _, serial = sheet.rpartition(".")
    return writer, int(serial)


@lru_cache(maxsize=2)
def _index(data: bytes | None) -> Index:
    return unpack(data, Index) if data else Index()
