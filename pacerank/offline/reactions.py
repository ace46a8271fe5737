"""Draw what a reader does with the items shown, from predictions or from a file's outcomes."""

import numpy as np

from pacerank.arrays import Floats


def drawn(values: Floats, weights: Floats, luck: Floats) -> Floats:
    """The value of each item's event, or 0 for none. On average that is its value times its slot's weight.

    A value up to 1 is the chance of an event of 1. A larger one is an amount, which the reader gives in
    full if they attend to the slot. `luck` is uniform from 0 to 1.

    >>> drawn(np.array([0.5, 0.5, 30.0, 30.0]), np.array([1, 0.5, 0.5, 2]), np.full(4, 0.4)).tolist()
    [1.0, 0.0, 30.0, 60.0]
    """
    amounts = values * weights
    # An event has this size, and the chance |amount| / size, so its mean is the amount.
    sizes = np.maximum(np.maximum(1.0, np.abs(values)), np.abs(amounts))
    return np.where(luck * sizes < np.abs(amounts), np.copysign(sizes, amounts), 0.0)
