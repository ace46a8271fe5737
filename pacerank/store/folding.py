"""Fold old sheets into fewer and coarser stretches, so that the ledger does not grow without end.

Two stretches are joined only if no boundary of a period, flight or bill that can still change lies
between them. So a fold changes no total, though a later edit sees the past in less detail.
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
# Once the stretches by the quarter of an hour have this many sums, older ones are joined by the day.
_MOST_SUMS_BY_QUARTER = 200_000
_MOST_SHEETS = 500  # in one fold
# Seconds to wait for another process to put back a writer's earlier sheet that is missing.
_WAIT_FOR_MISSING = DAY
# Seconds for which the index remembers the last folded sheet of a writer.
_WRITERS_KEPT = 30 * DAY


def ripe_sheets(records: Records, now: float) -> dict[str, Sheet]:
    """The sheets that can be folded, since they will not change again.

    Each writer's sheets are taken in order. If one is missing, those after it wait for it to be put
    back.
    """
    # By writer, the serial number of its last sheet that is folded or ripe.
    through = {writer: serial for writer, (serial, _) in records.index.through.items()}
    ripe: dict[str, Sheet] = {}
    waiting: set[str] = set()
    for name in sorted(records.sheets, key=writer_of):
        sheet = records.sheets[name]
        writer, serial = writer_of(name)
        if not sheet.final:
            wait = SILENT_AFTER
        elif serial == through.get(writer, 0) + 1:
            wait = FOLD_AFTER
        else:
            wait = _WAIT_FOR_MISSING
        if writer in waiting or now < sheet.stamp + wait:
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
    """The changes to the store that fold the `ripe` sheets in.

    Nothing is joined across the sorted times `edges`. Past the age `_BY_MONTH`, the only accounts
    that keep their sums are the site's, the experiments', the plan's and the `unsettled`.
    """
    old = records.index
    stamp = records.index.stamp + 1
    new = [stretch for sheet in ripe.values() for stretch in sheet.stretches]
    # The parts that the store has lost stay in the index, so that a holder can put them back.
    parts = [part for part in old.parts if part.name not in records.fields]
    written: dict[str, bytes] = {}
    stored_parts = [part for part in old.parts if part.name in records.fields]
    for members in _groups([*stored_parts, *new], plan, edges, now):
        if len(members) == 1 and isinstance(members[0], Part):
            parts.append(members[0])
            continue
        stretch = _joined(
            [records.stretch(member) if isinstance(member, Part) else member for member in members]
        )
        if stretch.last < now - _BY_MONTH:
            wanted = {SITE, EXPERIMENTS, *unsettled}
            wanted.update(commitment.account for commitment in plan.commitments)
            stretch.sums = {
                key: value for key, value in stretch.sums.items() if owner_of(key) in wanted
            }
        name = f"{PART}{stamp:.0f}:{uuid.uuid4().hex[:12]}"
        parts.append(Part(name, stretch.first, stretch.last, len(stretch.sums)))
        written[name] = pack(Sheet(stamp, True, [stretch]))
    through = {
        writer: mark for writer, mark in old.through.items() if mark[1] > now - _WRITERS_KEPT
    }
    through |= {writer: (serial, now) for writer, serial in map(writer_of, ripe)}
    # The allowances that killed workers left stay on record, since they may have been spent.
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
    """Group the stretches that may be joined, which begin in one cell of time and end in one.

    A cell is a quarter of an hour, a day or a month, depending on its age, and never spans an edge.
    """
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
    """The time from which on there is room to keep each quarter of an hour apart."""
    room = _MOST_SUMS_BY_QUARTER
    parts = [piece for piece in stretches if isinstance(piece, Part)]
    for part in sorted(parts, key=lambda part: -part.first):
        room -= part.size
        if room < 0:
            return (part.last // QUARTER + 1) * QUARTER
    return -math.inf


def _joined(stretches: list[Stretch]) -> Stretch:
    first = min(stretch.first for stretch in stretches)
    last = max(stretch.last for stretch in stretches)
    joined = Stretch(first, last, {})
    for stretch in stretches:
        merge(joined.sums, stretch.sums)
    return joined
