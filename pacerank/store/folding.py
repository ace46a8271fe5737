"""Fold old sheets into fewer and coarser stretches, so that the ledger does not grow without end.

Two stretches are joined only if no edge that still matters lies between them, so a fold changes no
total. It only makes coarser what a later edit can see of the past.
"""

import math
import uuid
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence

from pacerank.delivery.stretches import EXPERIMENTS, QUARTER, SITE, Stretch, merge, owner_of
from pacerank.plan.periods import DAY, calendar_of
from pacerank.plan.plan import Plan
from pacerank.store.changes import Change
from pacerank.store.ledger import SILENT_AFTER
from pacerank.store.records import pack
from pacerank.store.sheets import INDEX, LEDGER, PART, Index, Part, Records, Sheet, writer_of

FOLD_AFTER = 60.0  # seconds; by then every holder of a copy has seen the sheet
# Up to these ages, delivery is kept by the quarter of an hour, by the day and by the month.
_BY_QUARTER = 8 * DAY
_BY_DAY = 35 * DAY
_BY_MONTH = 400 * DAY
_MOST_SUMS_BY_QUARTER = 200_000  # a large plan's stretches are by the day sooner
_MOST_SHEETS = 500  # in one fold
_WAIT_FOR_MISSING = DAY  # for an earlier sheet of the same writer, which a holder may yet put back
_WRITERS_KEPT = 30 * DAY


def ripe_sheets(records: Records, now: float) -> dict[str, Sheet]:
    """The sheets that can be folded, since they will not change again.

    Each writer's come in order. One that follows a missing sheet first waits for that to be put
    back.
    """
    through = {writer: serial for writer, (serial, _) in records.index.through.items()}
    ripe: dict[str, Sheet] = {}
    waiting: set[str] = set()
    for name in sorted(records.sheets, key=writer_of):
        sheet = records.sheets[name]
        (writer, serial) = writer_of(name)
        wait = FOLD_AFTER if serial == through.get(writer, 0) + 1 else _WAIT_FOR_MISSING
        if writer in waiting or now < sheet.stamp + (wait if sheet.final else SILENT_AFTER):
            waiting.add(writer)
        elif len(ripe) < _MOST_SHEETS:
            ripe[name] = sheet
            through[writer] = serial
    return ripe


def fold(
    records: Records,
    ripe: dict[str, Sheet],
    plan: Plan,
    edges: Sequence[float],
    now: float,
    unsettled: Collection[str] = (),
) -> list[Change]:
    """The changes that fold these sheets in. `edges`, in order, are the times to keep apart.

    The oldest sums are kept only for the accounts of the plan, and for those that are `unsettled`.
    """
    old = records.index
    stamp = records.index.stamp + 1
    new = [stretch for sheet in ripe.values() for stretch in sheet.stretches]
    parts = [part for part in old.parts if part.name not in records.fields]
    written: dict[str, bytes] = {}
    for members in _groups(
        [*(p for p in old.parts if p.name in records.fields), *new], plan, edges, now
    ):
        if len(members) == 1 and isinstance(members[0], Part):
            parts.append(members[0])
            continue
        stretch = _joined([records.stretch(m) if isinstance(m, Part) else m for m in members])
        if stretch.last < now - _BY_MONTH:
            wanted = {SITE, EXPERIMENTS, *unsettled}
            wanted.update(commitment.account for commitment in plan.commitments)
            stretch.sums = {k: v for k, v in stretch.sums.items() if owner_of(k) in wanted}
        name = f"{PART}{stamp:.0f}:{uuid.uuid4().hex[:12]}"
        parts.append(Part(name, stretch.first, stretch.last, len(stretch.sums)))
        written[name] = pack(Sheet(stamp, True, [stretch]))
    through = {w: mark for w, mark in old.through.items() if mark[1] > now - _WRITERS_KEPT}
    through |= {writer: (serial, now) for writer, serial in map(writer_of, ripe)}
    claims = [*old.claims, *(claim for sheet in ripe.values() for claim in sheet.spendable)]
    index = Index(
        stamp, parts, through, [claim for claim in claims if claim.last > now - _BY_MONTH]
    )
    gone = {*ripe, *records.spare, *(part.name for part in set(old.parts) - set(parts))}
    written = {INDEX: pack(index), **written, **dict.fromkeys(gone, b"")}
    return [
        Change(LEDGER, name, records.fields.get(name, b""), data, settled=True)
        for name, data in written.items()
    ]


def _groups(
    stretches: list[Part | Stretch], plan: Plan, edges: Sequence[float], now: float
) -> Iterator[list[Part | Stretch]]:
    days, months = (calendar_of(period, plan.calendar.zone) for period in ("day", "month"))
    by_quarter_since = max(now - _BY_QUARTER, _fine_since(stretches))

    def cell(time: float) -> Hashable:
        if time >= by_quarter_since:
            return bisect_right(edges, time), time // QUARTER
        calendar = days if time >= now - _BY_DAY else months
        return bisect_right(edges, time), time >= now - _BY_MONTH and calendar.period_at(time)

    groups: dict[Hashable, list[Part | Stretch]] = defaultdict(list)
    for stretch in sorted(stretches, key=lambda piece: piece.first):
        groups[cell(stretch.first), cell(stretch.last)].append(stretch)
    return iter(groups.values())


def _fine_since(stretches: list[Part | Stretch]) -> float:
    """From when on there is room to keep each quarter of an hour."""
    room = _MOST_SUMS_BY_QUARTER
    for part in sorted((p for p in stretches if isinstance(p, Part)), key=lambda p: -p.first):
        if (room := room - part.size) < 0:
            return (part.last // QUARTER + 1) * QUARTER
    return -math.inf


def _joined(stretches: list[Stretch]) -> Stretch:
    joined = Stretch(min(s.first for s in stretches), max(s.last for s in stretches), {})
    for stretch in stretches:
        merge(joined.sums, stretch.sums)
    return joined
