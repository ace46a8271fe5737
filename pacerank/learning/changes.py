"""Which rows of the beliefs to send to the workers in a round.

Every row moves a little in every round, since the weights that all items share do. To send them all
would take 28 MB a round for a million items. So a row is sent

    - at once, if it has had events;
    - at once, if it is new or far from what workers have, for as long as a reserve of bytes lasts;
    - with the furthest first, if it is notably off, within a ration of bytes for each second;
    - however little it is off, when a sweep through all keys reaches it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from pacerank.arrays import Ints
from pacerank.learning.beliefs import Beliefs
from pacerank.learning.sums import Keys, Singles

SWEEP_SECONDS = 300.0
# Distances from what workers have, which are about the relative error of a row's worst factor.
NOTABLE = 0.005
FAR = 0.05
RATION = 500_000  # bytes a second
# When the level of all items shifts, rows that were sent would rank wrongly against those that were
# not. So the reserve holds enough bytes to send every row this many times.
_RESERVE_IN_WHOLES = 2
_REFILL = 1_000_000  # bytes that the reserve regains in a second
_LONGEST_RATIONED = 5.0  # a round gets the ration of at most this many seconds
_FEWEST_SWEPT = 2_000  # rows that the sweep covers in a round, so that a small site's are all sent
# Sweeps and sifting go by a key's low 16 bits, which have this many values. Its high bits decide
# its place in a worker's table.
_LOW_VALUES = 1 << 16
# Added to each factor's size in `_distances`. The second and fourth factors are bonuses for
# exploring. A bonus g multiplies a value by 1 + g, so it gets 1. The others get just enough to
# avoid dividing by 0.
_OFFSETS = np.array([1e-37, 1, 1e-37, 1], np.float32)
_ROWS_AT_A_TIME = 16_384  # few enough to stay in the processor's cache


class Changes(Struct):
    """An update to the beliefs. `beliefs` has the new and changed rows, and every field that is not
    by row.
    """

    beliefs: Beliefs
    removed: Keys

    def __post_init__(self) -> None:
        if self.removed.dtype != np.uint64 or self.removed.ndim != 1:
            raise ValueError("the removed keys are no keys")

    def split(self, most_bytes: int) -> list["Changes"]:
        """Parts of about `most_bytes`, each spread over all keys.

        A run of neighbouring new keys would crowd one end of a worker's hash table.
        """
        size = len(self.beliefs.keys) * self.beliefs.row_bytes + self.removed.nbytes
        parts = max(1, math.ceil(size / most_bytes))
        return [
            Changes(self.beliefs.only(slice(first, None, parts)), self.removed[first::parts].copy())
            for first in range(parts)
        ]


def changed(whole: Beliefs, all_changes: Sequence[Changes]) -> Beliefs:
    """The beliefs after these changes, in turn."""
    if not all_changes:
        return whole
    tables = [whole, *(changes.beliefs for changes in all_changes)]
    keys = np.concatenate([table.keys for table in tables])
    # A key may be mentioned several times, and its last mention stands. `sources` has, for each
    # mention, its row in the joined tables, or -1 for a removal.
    mentioned = [whole.keys]
    sources = [np.arange(len(whole.keys))]
    start = len(whole.keys)
    for changes in all_changes:
        end = start + len(changes.beliefs.keys)
        mentioned += [changes.removed, changes.beliefs.keys]
        sources += [np.full(len(changes.removed), -1), np.arange(start, end)]
        start = end
    _, last = np.unique(np.concatenate(mentioned)[::-1], return_index=True)
    rows = np.concatenate(sources)[::-1][last]
    rows = rows[rows >= 0]
    return structs.replace(
        tables[-1],
        keys=keys[rows],
        likeness=np.concatenate([table.likeness for table in tables])[rows],
        factors=np.concatenate([table.factors for table in tables])[rows],
    )


class _Aligned(NamedTuple):
    """What workers have for each row of the new beliefs, and the keys that they have but should drop."""

    is_new: NDArray[np.bool_]
    likeness: NDArray[np.uint32]
    factors: Singles
    removed: Keys


class Sender:
    """Chooses the rows to send in each round.

    `held` is what the workers have. `is_behind` is true while that differs from the latest beliefs.
    """

    def __init__(self, held: Beliefs, now: float) -> None:
        self.held = held.only(slice(None))
        self.is_behind = False
        self._time = now
        self._reserve = math.inf  # bytes
        self._swept = 0.0  # where the sweep is, from 0 to 1

    def changes_toward(self, beliefs: Beliefs, with_events: Keys, now: float) -> Changes:
        """The changes to send now, which the workers are then taken to have.

        `beliefs` must have the same signals as `held`. `with_events` are the keys that have had
        events. A row whose `likeness`, the checksum of its attributes, has changed counts as new.
        """
        seconds = max(1.0, now - self._time)
        self._time = now
        is_new, likeness, factors, removed = _aligned(self.held, beliefs.keys)
        distances = _distances(factors, beliefs.factors)
        distances[is_new | (likeness != beliefs.likeness)] = np.inf
        is_due = self._sweep(beliefs.keys, seconds) | _is_among(beliefs.keys, with_events)
        is_sent = is_due & (distances > 0)
        distances[is_sent] = 0
        is_sent[self._furthest(beliefs, distances, seconds)] = True
        self.is_behind = bool(distances[~is_sent].any())
        sent = beliefs.only(np.flatnonzero(is_sent))
        likeness[is_sent] = sent.likeness
        factors[is_sent] = sent.factors
        self.held = structs.replace(beliefs, likeness=likeness, factors=factors)
        if (is_missing := is_new & ~is_sent).any():
            self.held = self.held.only(np.flatnonzero(~is_missing))
        return Changes(sent, removed)

    def _sweep(self, keys: Keys, seconds: float) -> NDArray[np.bool_]:
        """Move the sweep on by `seconds`, and mark the keys that it passes."""
        share = max(seconds / SWEEP_SECONDS, _FEWEST_SWEPT / max(1, len(keys)))
        start = self._swept
        self._swept = (start + share) % 1
        phases = (np.arange(_LOW_VALUES) / _LOW_VALUES - start) % 1
        return (phases <= share)[keys.astype(np.uint16)]

    def _furthest(self, beliefs: Beliefs, distances: Singles, seconds: float) -> Ints:
        """The rows furthest from what workers have, as many as the ration and the reserve allow."""
        row_bytes = beliefs.row_bytes
        full = _RESERVE_IN_WHOLES * len(distances) * row_bytes
        self._reserve = min(full, self._reserve + _REFILL * seconds)
        rationed = int(RATION * min(seconds, _LONGEST_RATIONED) / row_bytes)
        far = int(np.count_nonzero(distances > FAR))
        drawn = min(max(0, far - rationed), int(self._reserve / row_bytes))
        self._reserve -= drawn * row_bytes
        most = rationed + drawn
        rows = np.flatnonzero(distances > NOTABLE)
        if len(rows) <= most:
            return rows
        # Ties must not go by the order of the keys, for the reason that `Changes.split` gives.
        ties = 1e-12 * beliefs.keys[rows].astype(np.uint16)
        order = np.minimum(distances[rows], 10).astype(float) + ties
        return rows[np.argpartition(-order, most)[:most]]


def _aligned(held: Beliefs, keys: Keys) -> _Aligned:
    if np.array_equal(held.keys, keys):
        return _Aligned(np.zeros(len(keys), bool), held.likeness, held.factors, keys[:0])
    if not len(held.keys):
        factors = np.zeros((len(keys), *held.fresh.shape), np.float32)
        return _Aligned(np.ones(len(keys), bool), np.zeros(len(keys), np.uint32), factors, keys[:0])
    order = np.argsort(held.keys, kind="stable")  # this is quick, as most keys are in order already
    rows = order[np.searchsorted(held.keys[order], keys).clip(max=len(order) - 1)]
    is_new = held.keys[rows] != keys
    is_gone = np.ones(len(order), bool)
    is_gone[rows[~is_new]] = False
    return _Aligned(is_new, held.likeness[rows], held.factors.take(rows, 0), held.keys[is_gone])


def _distances(old: Singles, new: Singles) -> Singles:
    """For each row, the greatest |old − new| / ((|old| + |new|) / 2 + offset) of its factors."""
    distances = np.zeros(len(old), np.float32)
    for start in range(0, len(old), _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        for signal, factor in np.ndindex(old.shape[1:]):
            old_factors = old[rows, signal, factor]
            new_factors = new[rows, signal, factor]
            gaps = np.abs(old_factors - new_factors) / (
                (np.abs(old_factors) + np.abs(new_factors)) / 2 + _OFFSETS[factor]
            )
            np.fmax(distances[rows], gaps, out=distances[rows])
    return distances


def _is_among(keys: Keys, wanted: Keys) -> NDArray[np.bool_]:
    """Which `keys` are `wanted`. It sifts by low bits first, as `np.isin` would sort them all."""
    is_possible = np.zeros(_LOW_VALUES, bool)
    is_possible[wanted.astype(np.uint16)] = True
    found = is_possible[keys.astype(np.uint16)]
    found[found] = np.isin(keys[found], wanted)
    return found
