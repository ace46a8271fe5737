"""Array types, a guard against dividing by 0, and the index arithmetic of ragged arrays.

A ragged array holds lists of different lengths, called *runs*, end to end in one flat array.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]

# Added to a divisor that may be 0, or used as its least value, so that 0 / 0 gives 0 and not NaN. It
# likewise keeps a logarithm finite. It is far too small to change any amount that really occurs.
TINY = 1e-300


def offsets(lengths: ArrayLike) -> Ints:
    """Where each run of the given lengths starts, and where the last one ends.

    >>> offsets([2, 0, 3]).tolist()
    [0, 2, 2, 5]
    """
    sizes = np.asarray(lengths, dtype=np.int64)
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The indices of several runs, one run after another.

    >>> spans(np.array([7, 2]), np.array([2, 3])).tolist()
    [7, 8, 2, 3, 4]
    """
    ends = offsets(lengths)
    return np.repeat(starts - ends[:-1], lengths) + np.arange(ends[-1])


def owners(starts: Ints) -> Ints:
    """For each element of a ragged array, the run that holds it.

    >>> owners(np.array([0, 2, 2, 3])).tolist()
    [0, 0, 2]
    """
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
