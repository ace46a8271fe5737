"""Keep the job's compiled sample in step with the one in the store."""

from collections.abc import Sequence

import numpy as np

from pacerank.delivery.supply import Vocabulary
from pacerank.pacing.rarity import Rarity
from pacerank.pacing.sample import Sample
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.plan.surface import Surface
from pacerank.sessions.matching import kept_off
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.store.sample import StoredSample
from pricing_job.archive import Archive
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings

_FEWEST_COSTED = 200  # costs and rarity are measured on at least this many sessions
_ENOUGH_TO_TELL = 500  # so many of the latest sessions are searched for items kept off pages
_MOST_RARE = 1_000  # the most accounts that `rare_accounts` returns
# A value is implausible, and is kept out of the ledger, if it is this many times the 90th
# percentile of the sessions' largest values. The limit for the sample is far lower.
_IMPLAUSIBLE = 1e5


class SampleReader:
    """The sample, compiled for one plan. A new plan needs a new reader, which starts over."""

    def __init__(
        self,
        stored: StoredSample,
        meters: Meters,
        settings: JobSettings,
        metrics: JobMetrics,
        archive: Archive | None,
    ) -> None:
        self._stored = stored
        self._meters = meters
        self._settings = settings
        self._metrics = metrics
        self._archive = archive
        self._cursor = 0
        period = meters.plan.calendar.seconds
        self.sample = Sample(settings.sample_size, period, np.random.default_rng())
        self.vocabulary = Vocabulary()  # the names and values that the sessions use
        # By a floor's account, the account of the gate or hard cap of 0 that bars its items.
        self.kept_off: dict[str, str] = {}

    def refresh(self, now: float) -> None:
        sample = self.sample
        batch = self._stored.read(self._meters.plan, self._cursor)
        self._cursor = batch.cursor
        absurd = sample.ids[:0]
        if batch.ids:
            self.vocabulary.add(batch.table)
            self._note_what_is_kept_off(batch.table, now)
            sample.add(compile_pages(batch.table, self._meters, now=now), np.array(batch.ids))
            absurd = sample.drop_absurd(len(batch.ids))
        if self._archive:
            self._archive.add(batch, absurd, now, self._meters.plan)
        self._metrics.rejected.labels("unusable").inc(len(batch.rejected))
        self._metrics.rejected.labels("absurd").inc(len(absurd))
        # Thin the sample before the store's copy reaches its limit in bytes, which would drop the
        # oldest sessions.
        crowded = self._stored.size() > 0.75 * self._settings.sample_bytes
        thinned = sample.thin(now, max(1, len(sample) * 3 // 4) if crowded else None)
        if len(thinned) or len(absurd):
            assert sample.pages is not None
            weights = dict(zip(sample.ids.tolist(), sample.pages.arrays.weights.tolist()))
            self._stored.thin([*thinned.tolist(), *absurd.tolist()], weights)
        self._metrics.sample.set(len(sample))

    def _note_what_is_kept_off(self, table: Table, now: float) -> None:
        if len(table) > _ENOUGH_TO_TELL:
            table = table.take(np.arange(len(table) - _ENOUGH_TO_TELL, len(table)))
        self.kept_off |= kept_off(table, self._meters.plan, now)

    def see(self, surfaces: Sequence[Surface]) -> None:
        """Have the sample ranked with these surfaces' chances that each slot is seen."""
        if self.sample.pages is not None:
            self.sample.pages = self.sample.pages.seeing(surfaces)

    def signal_limits(self) -> dict[str, float]:
        """For each signal, the largest plausible value.

        Workers keep larger ones out of the ledger.
        """
        plan = self._meters.plan
        large = self.sample.large  # by meter, the 90th percentile of the sessions' largest values
        sizes = [
            (meter.signal, number, 1.0)
            for number, meter in self._meters.by_number.items()
            if not meter.of
        ]
        sizes += [
            (name, OBJECTIVE, abs(weight)) for name, weight in plan.objective.items() if weight
        ]
        limits: dict[str, float] = {}
        for name, number, weight in sizes:
            if name and number < len(large) and np.isfinite(large[number]):
                limits[name] = max(
                    limits.get(name, 0.0), _IMPLAUSIBLE * float(large[number]) / weight
                )
        return limits

    def rare_accounts(self) -> list[str]:
        """The accounts whose pages the workers should sample more often, the rarest first."""
        pages = self.sample.pages
        meters = self._meters
        if pages is None or len(pages) < _FEWEST_COSTED:
            return []
        # By commitment, how many times more often its pages should be sampled.
        boosts = Rarity(pages).boosts[meters.amount]
        rarest = np.argsort(-boosts, kind="stable")[: min(_MOST_RARE, (boosts > 2).sum())]
        return [meters.commitments[index].account for index in rarest.tolist()]

    def costs(self, prices: dict[str, float], since: float, now: float) -> dict[str, float]:
        """What each commitment costs in objective per session, by name, on the sessions from `since` on.

        The cost of all prices together is shared out in proportion to each price times the delivery
        that it moved.
        """
        pages = self.sample.pages
        meters = self._meters
        commitments = meters.plan.commitments
        is_on = [commitment.counts_at(now) for commitment in commitments]
        given = np.array([prices.get(commitment.name, 0.0) for commitment in commitments]) * is_on
        if pages is None or not len(pages) or not given.any():
            return {}
        first = max(0, min(int(np.searchsorted(pages.times, since)), len(pages) - _FEWEST_COSTED))
        # `serve` ranks a range of the sessions under some prices, and returns each meter's total.
        serve = pages.server_of_all_arms()
        unpriced, priced = (
            serve(np.array(meters.weights((given * part).tolist())), first, len(pages))
            for part in (0.0, 1.0)
        )
        moved = (priced - unpriced) / pages.arrays.weights[first:].sum()
        # `moved` is by meter. A commitment's worth is its price times the move in its amount, which
        # for a share is less its bound times the move in the whole that it is a share of.
        shares = [
            commitment.bound_for(price) * (commitment.measure == "share")
            for commitment, price in zip(commitments, given)
        ]
        worth = np.maximum(0.0, given * (moved[meters.amount] - shares * moved[meters.base]))
        cost_per_worth = max(0.0, -moved[OBJECTIVE]) / (worth.sum() or 1.0)
        return {
            commitments[index].name: float(cost_per_worth * worth[index])
            for index in np.flatnonzero(worth)
        }
