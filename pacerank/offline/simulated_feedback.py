"""Simulate the feedback events that `count: observed` is judged by, for a replay."""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress
from pacerank.delivery.stretches import add
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters

_MOST_DRAWS = 200  # with more events than this in one step, several share each arrival time


class SimulatedFeedback:
    """Simulated readers. Without `rng`, they do exactly what was predicted.

    With `rng`, events of value 1 are drawn at `ratio` times the predictions, and arrive after an
    exponential delay with a mean of `delay` seconds.
    """

    def __init__(
        self, ratio: float = 1.0, delay: float = 0.0, rng: np.random.Generator | None = None
    ) -> None:
        self._ratio = ratio
        self._delay = delay
        self._rng = rng
        # A heap of the events to come: the time, a number that breaks ties, and what they add to a
        # commitment's sums.
        self._coming: list[tuple[float, int, Commitment, dict[str, float]]] = []
        self._serial = count()

    def read(
        self,
        meters: Meters,
        totals: Floats,
        first: float,
        last: float,
        really: Callable[[Commitment], dict[str, float] | None],
    ) -> None:
        """Make the events of the pages that were served between the times `first` and `last`.

        Where `really` returns a commitment's sums from the file's outcomes, those are used instead.
        """
        for index, commitment in enumerate(meters.plan.commitments):
            if commitment.count != "observed":
                continue
            if (sums := really(commitment)) is not None:
                self._send(last, commitment, sums)
                continue
            amount = float(totals[meters.amount[index]])
            rest = (
                float(totals[meters.base[index]]) - amount if commitment.measure == "share" else 0.0
            )
            if self._rng is None:
                sessions = max(1.0, float(totals[meters.sessions[index]]))
                sums = {"observed": amount, "observed_base": amount + rest}
                self._send(last, commitment, sums | {"observed_squares": amount**2 / sessions})
                continue
            # The commitment's own events count in all three sums. The `rest`, of the other items
            # under a share, count only in its base.
            columns = ("observed_base", "observed", "observed_squares")
            for predicted, counted_in in ((amount, columns), (rest, columns[:1])):
                events = self._rng.poisson(max(0.0, self._ratio * predicted))
                draws = min(events, _MOST_DRAWS)
                times = self._rng.uniform(first, last, draws)
                for time in times + self._rng.exponential(self._delay, draws):
                    self._send(time, commitment, dict.fromkeys(counted_in, events / draws))

    def deliver(self, now: float, progress: Progress) -> None:
        """Put the events that have arrived in the ledger."""
        while self._coming and self._coming[0][0] <= now:
            time, _, commitment, sums = heapq.heappop(self._coming)
            if commitment.counts_at(time):
                for book in (progress.sums, progress.running):
                    for column, value in sums.items():
                        add(book, f"{commitment.account}:{column}", value)

    def _send(self, time: float, commitment: Commitment, sums: dict[str, float]) -> None:
        heapq.heappush(self._coming, (time, next(self._serial), commitment, sums))
