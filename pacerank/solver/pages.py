"""Sessions compiled for the solver, and passes over them on every core."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pacerank.arrays import Floats, Ints, offsets, owners, spans
from pacerank.core.codes import RANDOM
from pacerank.core.curves import Tracer
from pacerank.core.passes import Pass
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.surface import Surface
from pacerank.runtime.cores import usable_cores
from pacerank.solver.arms import Way, Ways
from pacerank.solver.layouts import Layouts, joined_layouts

BLOCKS = 64  # the usual number of blocks that sessions are divided into
_WORK_FOR_A_THREAD = 40_000  # entries; less work than this is done before a thread could wake
_ENOUGH_FOR_MOMENTS = 20_000  # sessions; `moments` thins a larger set to about this many
_MOST_METERS_TOLD_APART = 2_048  # the most columns that `peaks` returns
_FEWEST_TO_JUDGE = 10  # `peaks` needs this many sessions with an entry to give a percentile
# For an arm in random order, a small set of sessions is shuffled several times, up to about this
# many pages. It then yields nearly the mean of all orders.
_SHUFFLED_PAGES = 20_000
_MOST_SHUFFLES = 64
_NOWHERE = np.empty(0, np.intc)  # given as `shown` when the items in the slots are not wanted


class Arrays(NamedTuple):
    """Sessions as the core's `Page` reads them.

    The items, entries and marks of session s begin at `starts[s]`, `entry_starts[s]` and
    `mark_starts[s]`. `sizes` counts a session's items and blanks. `list_starts` says where each
    per-slot list starts in `pool`, and has no rows if no item has such a list. If some way
    `goes_by_sent`, and so ignores what was learned, `signals` and `list_starts` have every column
    twice: as learned, and then as sent.
    """

    sizes: Ints
    slots: Ints
    layouts: Ints
    weights: Floats
    starts: Ints
    signals: Floats
    list_starts: Ints
    pool: Floats
    entry_starts: Ints
    entry_items: Ints
    entry_meters: Ints
    mark_starts: Ints
    marks: Ints


class Curves(NamedTuple):
    """What some meters would get at each of several gains, and the sum over sessions of its square."""

    amounts: Floats  # [block, row, level]
    squares: Floats  # [row, level]


class Timetable(NamedTuple):
    """The sessions counted by their time within a cycle, such as the hour of the day.

    The cycle is cut into equal *bins*. A *counter* is a meter that counts sessions, such as those
    that pass one `when`.
    """

    sessions: Floats  # [block, bin]
    counted: Floats  # [counter, bin]: the sessions that the counter counts
    sampled: Floats  # [block]: how many sessions the block holds, ignoring their weights


class Traffic(Protocol):
    """Sessions in blocks, here or on a cluster. This is all that the solver asks of them."""

    def __len__(self) -> int: ...

    def totals(self, gains: Floats) -> Floats:
        """Rank each session with these meter weights; the meters of each block, as [block, meter]."""

    def curves(self, gains: Floats, meters: Ints, levels: Floats) -> Curves:
        """What `meters[row]` gets with its gain at each of `levels[row]`, the others as they are."""

    def timetable(self, counters: Ints, cycle: float, shift: float, bins: int) -> Timetable:
        """Count the sessions by bin, in all and for each of the meters `counters`.

        A time t falls at `(t + shift) % cycle` of the cycle.
        """

    def moments(self) -> Floats:
        """By meter, five sums over its entries, from which its size and its unit are found.

        They are its entries other than 0, their absolute sum, the sessions with an entry, the sum
        of the deviations within sessions, and the sessions in which every item has an entry.
        """

    def thinned(self, stride: int) -> "Traffic":
        """Every `stride`-th session, standing for the rest, in the same blocks."""

    def seeing(self, surfaces: Sequence[Surface]) -> "Traffic":
        """The same sessions, with each slot's chance of being seen taken from these surfaces.

        They stand in the order of `Plan.pages`.
        """

    def ranked_in(self, ways: Ways) -> "Traffic":
        """The same sessions, ranked in these ways."""

    def block_times(self) -> Floats:
        """The mean time of the sessions in each block."""


@dataclass(frozen=True)
class Pages:
    """Traffic in this process. Block b holds the sessions from `edges[b]` up to `edges[b + 1]`."""

    arrays: Arrays
    layouts: Layouts
    meters: int
    times: Floats
    edges: Ints
    ways: Ways

    def __len__(self) -> int:
        return len(self.times)

    def totals(self, gains: Floats) -> Floats:
        totals = self._unsteered.copy() if self.ways.unsteered else self._no_totals()
        for way in self.ways.steered:
            totals += way.share * self._totals(gains, way)
        return totals

    @cached_property
    def _unsteered(self) -> Floats:
        totals = self._no_totals()
        for way, shuffle in self._unsteered_passes():
            totals += way.share * self._totals(self._no_prices, way, shuffle)
        return totals

    @cached_property
    def _unsteered_squares(self) -> Floats:
        sums = np.zeros(self.meters)
        for way in self.ways.unsteered:
            squares = np.zeros(self.meters)
            self._pass(way).squares(self._no_prices, squares)
            sums += way.share * squares
        return sums

    def _unsteered_passes(self) -> Iterator[tuple[Way, int]]:
        """Each way with the number of a shuffle. A random way is split among several shuffles."""
        for way in self.ways.unsteered:
            shuffles = 1
            if way.order == RANDOM:
                wanted = math.ceil(way.share * _SHUFFLED_PAGES / max(1, len(self)))
                shuffles = min(wanted, _MOST_SHUFFLES)
            for shuffle in range(shuffles):
                yield way._replace(share=way.share / shuffles), shuffle

    @property
    def _no_prices(self) -> Floats:
        return np.asarray(np.eye(1, self.meters, OBJECTIVE)[0])

    def _no_totals(self) -> Floats:
        return np.zeros((len(self.edges) - 1, self.meters))

    def _totals(self, gains: Floats, way: Way, shuffle: int = 0) -> Floats:
        totals = self._no_totals()
        gains = _bounded(gains)

        def run(first: int, last: int) -> None:
            edges = self.edges[first : last + 1]
            self._pass(way, shuffle).rank(gains, edges, totals[first:last].ravel(), _NOWHERE)

        self._on_every_core(run)
        return totals

    def curves(self, gains: Floats, meters: Ints, levels: Floats) -> Curves:
        amounts = np.zeros((len(self.edges) - 1, *levels.shape))
        squares = np.zeros(levels.shape)
        for way in self.ways.steered:
            steered = self._curves(gains, meters, levels, way)
            amounts += way.share * steered.amounts
            squares += way.share * steered.squares
        if self.ways.unsteered:
            amounts += self._unsteered[:, meters, None]
            squares += self._unsteered_squares[meters, None]
        return Curves(amounts, squares)

    def _curves(self, gains: Floats, meters: Ints, levels: Floats, way: Way) -> Curves:
        amounts = np.zeros((len(self.edges) - 1, *levels.shape))
        squares = {}

        def run(first: int, last: int) -> None:
            squares[first, last] = part = np.zeros(levels.shape)
            tracer = Tracer(self._pass(way), _bounded(gains), meters, _bounded(levels), part)
            tracer.trace(self.edges[first : last + 1], amounts[first:last])

        self._on_every_core(run)
        return Curves(amounts, np.sum([squares[key] for key in sorted(squares)], axis=0))

    def timetable(self, counters: Ints, cycle: float, shift: float, bins: int) -> Timetable:
        arrays = self.arrays
        blocks = len(self.edges) - 1
        bin_of = ((self.times + shift) * (bins / cycle) // 1 % bins).astype(np.int64)
        sessions = np.bincount(owners(self.edges) * bins + bin_of, arrays.weights, blocks * bins)
        counted = np.zeros(len(counters) * bins)
        if len(counters):
            row = np.full(self.meters, -1)
            row[counters] = np.arange(len(counters))
            entries = np.flatnonzero((row >= 0)[arrays.entry_meters])
            session_of = np.searchsorted(arrays.entry_starts, entries, "right") - 1
            cells = row[arrays.entry_meters[entries]] * bins + bin_of[session_of]
            counted += np.bincount(cells, arrays.weights[session_of], len(counted))
        sampled = np.diff(self.edges).astype(float)
        return Timetable(
            sessions.reshape(-1, bins).astype(float), counted.reshape(-1, bins), sampled
        )

    def serve(self, gains: Floats, first: int, last: int, shown: Ints = _NOWHERE) -> Floats:
        """Rank the sessions from `first` up to `last`, all steered by `gains`, and return their meters.

        The item in each slot is written to `shown`.
        """
        return self.server()(gains, first, last, shown)

    def server(self, way: Way | None = None) -> Callable[[Floats, int, int, Ints], Floats]:
        """A function that does what `serve` does, for one thread to call many times with no set-up."""
        sessions = self._pass(way)

        def serve(gains: Floats, first: int, last: int, shown: Ints) -> Floats:
            totals = np.zeros(self.meters)
            sessions.rank(_bounded(gains), np.array([first, last]), totals, shown)
            return totals

        return serve

    def server_of_all_arms(self) -> Callable[[Floats, int, int], Floats]:
        """Like `server`, but each way of ranking has its share of each session."""
        steered = [(way.share, self.server(way)) for way in self.ways.steered]
        unsteered = [(way.share, self.server(way)) for way in self.ways.unsteered]

        @cache
        def fixed_part(first: int, last: int) -> Floats:
            totals = np.zeros(self.meters)
            for share, serve in unsteered:
                totals += share * serve(self._no_prices, first, last, _NOWHERE)
            return totals

        def serve_all(gains: Floats, first: int, last: int) -> Floats:
            totals = fixed_part(first, last).copy()
            for share, serve in steered:
                totals += share * serve(gains, first, last, _NOWHERE)
            return totals

        return serve_all

    def moments(self) -> Floats:
        return self._moments

    def thinned(self, stride: int) -> "Pages":
        # Take a random session from each stride, since a fixed one could fall in step with a
        # pattern in the sessions.
        jitter = np.random.default_rng(stride).integers(stride, size=len(self) // stride)
        kept = np.arange(len(jitter)) * stride + jitter
        part = self.take(kept)
        part = part.weighted(part.arrays.weights * (len(self) / max(1, len(kept))))
        return replace(part, edges=np.searchsorted(kept, self.edges))

    def block_times(self) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(self.times - self.times[:1])])
        means: Floats = np.diff(sums[self.edges]) / np.maximum(1, np.diff(self.edges))
        return np.asarray(means + self.times[:1].sum())

    def peaks(self) -> tuple[Floats, Floats]:
        """The largest entry of each [session, meter], and by meter the 90th percentile of those.

        The percentile is infinite where too few sessions have an entry.
        """
        peaks = np.zeros((len(self), min(self.meters, _MOST_METERS_TOLD_APART)))
        for arrays in self._by_values:
            Pass(arrays, self.layouts, *self._largest).peaks(peaks)
        large = np.full(peaks.shape[1], np.inf)
        for meter, column in enumerate(np.ascontiguousarray(peaks.T)):
            if len(present := column[column > 0]) >= _FEWEST_TO_JUDGE:
                place = int(0.9 * (len(present) - 1))
                large[meter] = np.partition(present, place)[place]
        return peaks, large

    def seeing(self, surfaces: Sequence[Surface]) -> "Pages":
        return replace(self, layouts=self.layouts.seeing(surfaces))

    def ranked_in(self, ways: Ways) -> "Pages":
        return replace(self, ways=ways)

    def weighted(self, weights: Floats) -> "Pages":
        return replace(self, arrays=self.arrays._replace(weights=weights))

    def counting_only_toward(self, meters: Ints) -> "Pages":
        """The same sessions, in which an item of one of these meters adds to no other."""
        old = self.arrays
        sessions = owners(old.entry_starts)
        items = offsets(old.sizes + 1)[sessions] + old.entry_items
        is_theirs = np.isin(old.entry_meters, meters)
        kept = is_theirs | ~np.isin(items, items[is_theirs], kind="table")
        arrays = old._replace(
            entry_starts=offsets(np.bincount(sessions[kept], minlength=len(self))),
            entry_items=old.entry_items[kept],
            entry_meters=old.entry_meters[kept],
        )
        return replace(self, arrays=arrays)

    def in_blocks(self, blocks: int) -> "Pages":
        return replace(self, edges=even_edges(len(self), blocks))

    def take(self, sessions: Ints) -> "Pages":
        """The sessions with these numbers, in this order, divided into new blocks."""
        old = self.arrays

        def runs(starts: Ints) -> tuple[Ints, Ints]:
            lengths = starts[sessions + 1] - starts[sessions]
            return offsets(lengths), spans(starts[sessions], lengths)

        starts, rows = runs(old.starts)
        entry_starts, entries = runs(old.entry_starts)
        mark_starts, marks = runs(old.mark_starts)
        slots = old.slots[sessions]
        list_starts = old.list_starts
        pool = old.pool
        if len(list_starts):
            list_starts, pool = _repool(pool, list_starts[rows], np.repeat(slots, np.diff(starts)))
        arrays = Arrays(
            sizes=old.sizes[sessions],
            slots=slots,
            layouts=old.layouts[sessions],
            weights=old.weights[sessions],
            starts=starts,
            signals=old.signals.take(rows, axis=0),
            list_starts=list_starts,
            pool=pool,
            entry_starts=entry_starts,
            entry_items=old.entry_items[entries],
            entry_meters=old.entry_meters[entries],
            mark_starts=mark_starts,
            marks=old.marks[marks],
        )
        times = self.times[sessions]
        return Pages(arrays, self.layouts, self.meters, times, even_edges(len(times)), self.ways)

    @staticmethod
    def joined(parts: Sequence["Pages"]) -> "Pages":
        """The sessions of several parts that were compiled for one plan."""
        columns: dict[str, Any] = {}
        layouts, places = joined_layouts([part.layouts for part in parts])
        for name in Arrays._fields:
            pieces = [getattr(part.arrays, name) for part in parts]
            if name in ("starts", "entry_starts", "mark_starts"):
                columns[name] = offsets(np.concatenate([np.diff(piece) for piece in pieces]))
                continue
            if name == "layouts":
                pieces = [new_places[piece] for new_places, piece in zip(places, pieces)]
            if name == "list_starts" and any(map(len, pieces)):
                shifts = offsets([len(part.arrays.pool) for part in parts])
                pieces = [
                    np.where(list_starts < 0, -1, list_starts + shift)
                    if len(list_starts)
                    else np.full(part.arrays.signals.shape, -1)
                    for list_starts, shift, part in zip(pieces, shifts, parts)
                ]
            columns[name] = np.concatenate(pieces)
        times = np.concatenate([part.times for part in parts])
        return Pages(
            Arrays(**columns),
            layouts,
            parts[0].meters,
            times,
            even_edges(len(times)),
            parts[0].ways,
        )

    def _pass(self, way: Way | None = None, shuffle: int = 0) -> Pass:
        arrays = self._by_values[1 if way and way.goes_by_sent else 0]
        sessions = Pass(arrays, self.layouts, *self._largest)
        if way:
            # The meter of how much more an arm earns by its own objective than by the plan's.
            surplus = self.ways.surplus if way in self.ways.steered else None
            sessions.rank_by(np.array(way.objective), way.order, shuffle, surplus or -1)
        return sessions

    @cached_property
    def _by_values(self) -> list[Arrays]:
        """The arrays with one column for each signal: as learned, and then as sent if those are kept."""
        arrays = self.arrays
        if arrays.signals.shape[1] == len(self.layouts.objective) - len(BUILT_IN_SIGNALS):
            return [arrays]
        halves = zip(np.hsplit(arrays.signals, 2), np.hsplit(arrays.list_starts, 2))
        return [
            arrays._replace(signals=signals.copy(), list_starts=list_starts.copy())
            for signals, list_starts in halves
        ]

    @cached_property
    def _largest(self) -> tuple[int, int]:
        """The most items and the most marks of any session."""
        return self.arrays.sizes.max(initial=0), np.diff(self.arrays.mark_starts).max(initial=0)

    def _on_every_core(self, run: Callable[[int, int], None]) -> None:
        """Call `run(first, last)` on ranges of blocks, one range to a thread.

        Each block is summed by one thread, so the result is the same on any number of cores.
        """
        edges = self._thread_edges
        others = [_threads().submit(run, *blocks) for blocks in zip(edges[1:], edges[2:])]
        run(edges[0], edges[1])
        for other in others:
            other.result()

    @cached_property
    def _moments(self) -> Floats:
        stride = len(self) // _ENOUGH_FOR_MOMENTS
        part = self.thinned(stride) if stride > 1 else self
        sums = np.zeros((self.meters, 5))
        part._pass().moments(sums)
        return sums

    @cached_property
    def _thread_edges(self) -> list[int]:
        """The blocks at which to split a pass so that each thread has as much work."""
        # A mark costs about 30 times what an item or an entry does, and so does a per-slot list.
        work_before = self.arrays.starts + self.arrays.entry_starts + 30 * self.arrays.mark_starts
        work = work_before[self.edges]
        work *= 30 if len(self.arrays.pool) else 1
        threads = int(np.clip(work[-1] // _WORK_FOR_A_THREAD, 1, _cores()))
        inner = np.searchsorted(work, np.arange(1, threads) * work[-1] / threads)
        return [0, *inner.tolist(), len(self.edges) - 1]


def even_edges(sessions: int, blocks: int = BLOCKS) -> Ints:
    blocks = max(1, min(blocks, sessions))
    return np.arange(blocks + 1) * sessions // blocks


def _bounded(gains: Floats) -> Floats:
    """Gains at which no score overflows. The core's sort relies on scores being numbers."""
    return np.fmin(np.fmax(gains, -1e90), 1e90)


def _repool(pool: Floats, wanted: Ints, slots: Ints) -> tuple[Ints, Floats]:
    """Copy the per-slot lists that start at `wanted[item, signal]` into a new pool.

    Returns where they start in the new pool, and that pool.
    """
    lengths = np.where(wanted < 0, 0, slots[:, None]).ravel()
    moved = np.where(wanted < 0, -1, offsets(lengths)[:-1].reshape(wanted.shape))
    return moved, pool[spans(wanted.ravel(), lengths)]


@cache
def _cores() -> int:
    return usable_cores()


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, _cores() - 1), thread_name_prefix="pass")
