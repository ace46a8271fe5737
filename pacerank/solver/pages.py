"""Sessions compiled for the solver, and passes over them on every core."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pacerank.arrays import Floats, Ints, offsets, owners, spans
from pacerank.plan.meters import OBJECTIVE
from pacerank.runtime.cores import usable_cores
from pacerank.solver import kernel
from pacerank.solver.curve_kernel import curve_blocks
from pacerank.solver.kernel import FLAT, Arrays, Layouts
from pacerank.solver.layouts import joined_layouts

BLOCKS = 64
_WORK_FOR_A_THREAD = 40_000  # entries; less is done before a thread wakes
_ENOUGH_FOR_MOMENTS = 20_000
_MOST_METERS_TOLD_APART = 2_048
_FEWEST_TO_JUDGE = 10


class Curves(NamedTuple):
    """What meters get at other gains, and the sum over sessions of its square."""

    amounts: Floats  # [block, row, level]
    squares: Floats  # [row, level]


class Timetable(NamedTuple):
    """Sessions by their time within a cycle, such as the hour of the day."""

    sessions: Floats  # [block, bin]
    counted: Floats  # [counter, bin]: those that each of some meters counts
    sampled: Floats  # [block]: how many sessions stand for the block's


class Traffic(Protocol):
    """Sessions in blocks, here or on a cluster. This is all that the solver asks of them."""

    def __len__(self) -> int: ...

    def totals(self, gains: Floats) -> Floats:
        """Rank each session with these meter weights; the meters of each block, as [block, meter]."""

    def curves(self, gains: Floats, meters: Ints, levels: Floats) -> Curves:
        """What `meters[row]` gets with its gain at each of `levels[row]`, the others as they are."""

    def timetable(self, counters: Ints, cycle: float, shift: float, bins: int) -> Timetable:
        """A time t falls at `(t + shift) % cycle` of the cycle."""

    def moments(self) -> Floats:
        """See `kernel.moments`."""

    def thinned(self, stride: int) -> "Traffic":
        """Every `stride`-th session, standing for the rest, in the same blocks."""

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
    holdout: float = 0.0  # this share of every session is ranked by the objective alone

    def __len__(self) -> int:
        return len(self.times)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def totals(self, gains: Floats) -> Floats:
        totals = self._totals(gains)
        return totals + self.holdout * (self._unsteered - totals) if self.holdout else totals

    @cached_property
    def _unsteered(self) -> Floats:
        return self._totals(np.eye(1, self.meters, OBJECTIVE)[0])

    def _totals(self, gains: Floats) -> Floats:
        totals = np.zeros((len(self.edges) - 1, self.meters))
        gains, nothing = _bounded(gains), np.empty(0, dtype=np.int32)

        def run(first: int, last: int) -> None:
            edges = self.edges[first : last + 1]
            kernel.rank_blocks(self.arrays, self.layouts, gains, edges, totals[first:last], nothing)

        self._on_every_core(run)
        return totals

    def curves(self, gains: Floats, meters: Ints, levels: Floats) -> Curves:
        first_row, next_row = np.full(self.meters, -1), np.full(len(meters), -1)
        for row, meter in enumerate(meters.tolist()):
            next_row[row], first_row[meter] = first_row[meter], row
        amounts, squares = np.zeros((len(self.edges) - 1, *levels.shape)), {}

        def run(first: int, last: int) -> None:
            squares[first, last] = own = np.zeros(levels.shape)
            rows, edges = (first_row, next_row, _bounded(levels)), self.edges[first : last + 1]
            arguments = (_bounded(gains), *rows, edges, amounts[first:last], own)
            curve_blocks(self.arrays, self.layouts, *arguments)

        self._on_every_core(run)
        if self.holdout:
            amounts += self.holdout * (self._unsteered[:, meters, None] - amounts)
        return Curves(amounts, np.sum([squares[key] for key in sorted(squares)], axis=0))

    def timetable(self, counters: Ints, cycle: float, shift: float, bins: int) -> Timetable:
        arrays, blocks = self.arrays, len(self.edges) - 1
        place = ((self.times + shift) * (bins / cycle) // 1 % bins).astype(np.int64)
        sessions = np.bincount(owners(self.edges) * bins + place, arrays.weights, blocks * bins)
        counted = np.zeros(len(counters) * bins)
        if len(counters):
            row = np.full(self.meters, -1)
            row[counters] = np.arange(len(counters))
            entries = np.flatnonzero((row >= 0)[arrays.scaled_meters])
            own = np.searchsorted(arrays.scaled_starts, entries, "right") - 1
            cells = row[arrays.scaled_meters[entries]] * bins + place[own]
            counted += np.bincount(cells, arrays.weights[own], len(counted))
        sampled = np.diff(self.edges).astype(float)
        return Timetable(
            sessions.reshape(-1, bins).astype(float), counted.reshape(-1, bins), sampled
        )

    def serve(self, gains: Floats, first: int, last: int, shown: Ints | None = None) -> Floats:
        """The meters of sessions `first` up to `last`. `shown` gets the item in each slot.

        None is held out.
        """
        totals = np.zeros((1, self.meters))
        shown = np.empty(0, dtype=np.int32) if shown is None else shown
        edges = np.array([first, last])
        kernel.rank_blocks(self.arrays, self.layouts, _bounded(gains), edges, totals, shown)
        return totals.ravel()

    def moments(self) -> Floats:
        return self._moments

    def thinned(self, stride: int) -> "Pages":
        # A jittered stride cannot fall in step with a cycle in the sessions.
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
        """The largest entry of each [session, meter], and by meter what a large session has.

        The latter is infinite where too few sessions have any.
        """
        peaks = np.zeros((len(self), min(self.meters, _MOST_METERS_TOLD_APART)))
        kernel.peaks(self.arrays, peaks)
        large = np.full(peaks.shape[1], np.inf)
        for meter, column in enumerate(np.ascontiguousarray(peaks.T)):
            if len(present := column[column > 0]) >= _FEWEST_TO_JUDGE:
                place = int(0.9 * (len(present) - 1))
                large[meter] = np.partition(present, place)[place]
        return peaks, large

    def weighted(self, weights: Floats) -> "Pages":
        return replace(self, arrays=self.arrays._replace(weights=weights))

    def in_blocks(self, blocks: int) -> "Pages":
        return replace(self, edges=even_edges(len(self), blocks))

    def take(self, sessions: Ints) -> "Pages":
        old = self.arrays

        def runs(starts: Ints) -> tuple[Ints, Ints]:
            lengths = starts[sessions + 1] - starts[sessions]
            return offsets(lengths), spans(starts[sessions], lengths)

        scaled_starts, scaled = runs(old.scaled_starts)
        listed_starts, listed = runs(old.listed_starts)
        rule_starts, ruled = runs(old.rule_starts)
        tag_starts, tags = runs(old.tag_starts)
        slots = old.slots[sessions]
        pool, listed_offsets = _repool(
            old.pool, old.listed_offsets[listed], np.repeat(slots, np.diff(listed_starts))
        )
        arrays = Arrays(
            *(old.sizes[sessions], slots, old.layouts[sessions], old.weights[sessions]),
            *(scaled_starts, old.scaled_items[scaled], old.scaled_meters[scaled]),
            old.scaled_values[scaled],
            *(listed_starts, old.listed_items[listed], old.listed_meters[listed]),
            *(old.listed_values[listed], listed_offsets, pool),
            *(rule_starts, old.pins[ruled], old.groups[ruled]),
            *(tag_starts, old.tag_items[tags], old.tag_groups[tags]),
        )
        times = self.times[sessions]
        return Pages(arrays, self.layouts, self.meters, times, even_edges(len(times)), self.holdout)

    @staticmethod
    def joined(parts: Sequence["Pages"]) -> "Pages":
        """The sessions of several parts that were compiled for one plan."""
        columns: dict[str, Any] = {}
        layouts, places = joined_layouts([part.layouts for part in parts])
        for name in Arrays._fields:
            pieces = [getattr(part.arrays, name) for part in parts]
            if name.endswith("_starts"):
                columns[name] = offsets(np.concatenate([np.diff(piece) for piece in pieces]))
                continue
            if name == "layouts":
                pieces = [own[piece] for own, piece in zip(places, pieces)]
            if name == "listed_offsets":
                shifts = offsets([len(part.arrays.pool) for part in parts])
                pieces = [np.where(p == FLAT, FLAT, p + shift) for p, shift in zip(pieces, shifts)]
            columns[name] = np.concatenate(pieces)
        times = np.concatenate([part.times for part in parts])
        return Pages(
            Arrays(**columns),
            layouts,
            parts[0].meters,
            times,
            even_edges(len(times)),
            parts[0].holdout,
        )

    def _on_every_core(self, run: Callable[[int, int], None]) -> None:
        """Each block is summed by one thread, so the result is the same on any number of cores."""
        cuts = self._shares
        others = [_threads().submit(run, *share) for share in zip(cuts[1:], cuts[2:])]
        run(cuts[0], cuts[1])
        for other in others:
            other.result()

    @cached_property
    def _moments(self) -> Floats:
        stride = len(self) // _ENOUGH_FOR_MOMENTS
        part = self.thinned(stride) if stride > 1 else self
        sums = np.zeros((self.meters, 5))
        kernel.moments(part.arrays, self.layouts, sums)
        return sums

    @cached_property
    def _shares(self) -> list[int]:
        """The blocks at which to split a pass so that each thread has as much work."""
        work = (self.arrays.scaled_starts + 30 * self.arrays.listed_starts)[self.edges]
        threads = int(np.clip(work[-1] // _WORK_FOR_A_THREAD, 1, _cores()))
        inner = np.searchsorted(work, np.arange(1, threads) * work[-1] / threads)
        return [0, *inner.tolist(), len(self.edges) - 1]


def even_edges(sessions: int, blocks: int = BLOCKS) -> Ints:
    blocks = max(1, min(blocks, sessions))
    return np.arange(blocks + 1) * sessions // blocks


def _bounded(gains: Floats) -> Floats:
    """Gains at which no score overflows. The kernel's sort relies on scores being numbers."""
    return np.fmin(np.fmax(gains, -1e90), 1e90)


def _repool(pool: Floats, wanted: Ints, lengths: Ints) -> tuple[Floats, Ints]:
    """A pool of just the lists at the offsets `wanted`, and their offsets in it."""
    used = (wanted != FLAT) & (lengths > 0)
    starts, first, which = np.unique(wanted[used], return_index=True, return_inverse=True)
    kept = lengths[used][first]
    moved = np.full(len(wanted), FLAT)
    moved[used] = offsets(kept)[which]
    return pool[spans(starts, kept)], moved


@cache
def _cores() -> int:
    return usable_cores()


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, _cores() - 1), thread_name_prefix="pass")
