"""Which meters are on too few pages for a plain sample to price them."""

import numpy as np

from pacerank.arrays import Floats, Ints, owners
from pacerank.solver.pages import Pages

_WANTED = 0.05  # the share of the sampled pages that should have an item of each meter
_SPARED = 0.5  # the largest share of the sample that is given over to rare meters


class Rarity:
    """How much the sample should favour the pages of each meter.

    `boosts[meter]` is how many times more often its pages should be sampled. It is infinite for a
    meter that is on no page.
    """

    def __init__(self, pages: Pages) -> None:
        arrays = pages.arrays
        self._sessions, self._meters = _appearances(arrays.entry_starts, arrays.entry_meters)
        self._size = len(pages)
        shares = (
            np.bincount(self._meters, arrays.weights[self._sessions], pages.meters)
            / arrays.weights.sum()
        )
        wanted = _WANTED
        while np.maximum(0.0, wanted - shares[shares > 0]).sum() > _SPARED:
            wanted *= 0.8
        with np.errstate(divide="ignore"):
            self.boosts: Floats = np.maximum(1.0, wanted / shares)

    def by_session(self) -> Floats:
        """The boost of each session's rarest meter."""
        boosts = np.ones(self._size)
        rare = self.boosts[self._meters] > 1
        np.maximum.at(boosts, self._sessions[rare], self.boosts[self._meters[rare]])
        return boosts


def _appearances(starts: Ints, meters: Ints) -> Ints:
    """Each distinct pair of a session and a meter that it has entries for.

    A session's entries for one meter are adjacent, so the first of each run is enough.
    """
    sessions = owners(starts)
    first = np.ones(len(meters), dtype=bool)
    first[1:] = (meters[1:] != meters[:-1]) | (sessions[1:] != sessions[:-1])
    return np.array([sessions[first], meters[first]], dtype=np.int32)
