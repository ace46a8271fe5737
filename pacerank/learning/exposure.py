"""Turn workers' sums of what was ranked into sums of what readers saw.

    an item's exposure = Σ the weights of its impressions      where those are reported
                       + Σ reach × the weights of its slots    elsewhere

*Reach* is the weight that is seen for each unit of weight ranked. `Coverage` measures it, and
decides which term applies. Both terms are in one unit, so a feed of impressions may stop and
resume, and a signal's learner need not know of impressions at all.
"""

import numpy as np
from msgspec import Struct, field, structs
from numpy.typing import NDArray

from pacerank.arrays import Floats, Ints
from pacerank.learning.catalogue import Catalogue, rearranged
from pacerank.learning.coverage import Coverage
from pacerank.learning.sums import (
    PAGE_TIME,
    PREDICTED,
    PREDICTED_WEIGHT,
    SHOWINGS,
    WEIGHT,
    Impressions,
    Keys,
    Rows,
    Singles,
    Sums,
    SurfaceSums,
    prediction_columns,
)

# The weight of impressions that are awaited and do not come fades at this half-life, in seconds.
_AWAITED_HALF_LIFE = 10.0
_MOST_EARLY = 10_000  # the most rows of events that wait for their items' first showing
# The columns of `Exposure.items`. `_IS_SHOWN` is 1 once the learner has been given a showing of the
# item. `_LAG` is how many seconds after their pages its last impressions came. `_AWAITED` is the
# weight of its impressions that are probably on their way.
_IS_SHOWN, _LAG, _AWAITED = range(3)
# The columns of `_Signal.ranked`, from the last time that an item was ranked. `_SENT` is its
# prediction. `_EXTRA_WEIGHT` is the share by which its weight for this signal was above the weight
# of its slots, which can happen when a prediction is a per-slot list.
_SENT, _EXTRA_WEIGHT = range(2)


class _Signal(Struct):
    """What is kept for one signal.

    `early` holds the events that came before any showing of their item, until there is one.
    """

    ranked: Singles
    early: Rows = field(default_factory=lambda: Rows.none(PAGE_TIME + 1))


class Exposure(Struct):
    """Restates each round's sums by what was seen. Arrays are by the catalogue's rows."""

    coverage: Coverage = field(default_factory=Coverage)
    items: Singles = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    signals: dict[str, _Signal] = {}
    time: float = 0.0

    @staticmethod
    def of(catalogue: Catalogue) -> "Exposure":
        exposure = Exposure()
        exposure.rearrange(np.full(len(catalogue), -1))
        exposure.items[:, _IS_SHOWN] = 1
        return exposure

    def rearrange(self, sources: Ints) -> None:
        self.coverage.rearrange(sources)
        self.items = rearranged(self.items, sources)
        for signal in self.signals.values():
            signal.ranked = rearranged(signal.ranked, sources)

    @property
    def awaited(self) -> Floats:
        """By item, the weight of the impressions that are probably on their way."""
        return np.asarray(self.items[:, _AWAITED].clip(min=0), float)

    def restated(
        self, catalogue: Catalogue, signals: list[str], batches: list[Sums], now: float
    ) -> list[Sums]:
        """One round's batches, in which `shown` is what was seen and no longer what was ranked.

        They are returned unchanged until enough impressions have come to go by.
        """
        self.signals = {name: self.signals.get(name) or _new_signal(catalogue) for name in signals}
        fading = 0.5 ** (max(0.0, now - self.time) / _AWAITED_HALF_LIFE)
        self.items[:, _AWAITED] = fading * self.awaited
        self.time = now
        self.coverage.judge(catalogue, batches, now)
        for batch in batches:
            self._note_ranked(catalogue, batch)
        if not (self.coverage.has_begun and len(catalogue)):
            return batches
        return [self._restated(catalogue, batch) for batch in batches]

    def counting(self, surface: str, rows: Ints, are_seen: bool) -> Floats:
        """How much exposure one unit of weight stands for, for each of these items.

        With `are_seen` the weight is that of impressions, and otherwise that of ranked slots.
        """
        if surface not in self.coverage.feeds:
            return np.zeros(len(rows))
        is_covered = self._is_covered(surface, rows)
        counts = is_covered if are_seen else self.coverage.reach(surface) * ~is_covered
        return np.asarray(counts, float)

    def _note_ranked(self, catalogue: Catalogue, batch: Sums) -> None:
        """Remember each ranked item's `_SENT` and `_EXTRA_WEIGHT`, for its impressions to come."""
        if not batch.surfaces:
            return
        ranked = Rows.joined([sums.ranked for sums in batch.surfaces.values()]).summed()
        for name in self.signals.keys() & batch.shown.keys():
            shown = batch.shown[name]
            columns = np.zeros((len(ranked.keys), PREDICTED + 1))
            columns[np.searchsorted(ranked.keys, shown.keys)] = shown.columns
            sent = _ratio(columns[:, PREDICTED], columns[:, PREDICTED_WEIGHT]).clip(max=1e30)
            extra_weight = _ratio(columns[:, WEIGHT], ranked.columns[:, 0]).clip(max=1e6) - 1
            rows = catalogue.rows_of(ranked.keys)
            is_known = (rows >= 0) & (ranked.columns[:, 0] > 0)
            self.signals[name].ranked[rows[is_known]] = np.column_stack([sent, extra_weight])[
                is_known
            ]
        if not self.coverage.has_begun:
            self._note_shown(catalogue, ranked.keys)

    def _restated(self, catalogue: Catalogue, batch: Sums) -> Sums:
        parts: dict[str, list[Rows]] = {name: [Rows.none(PREDICTED + 1)] for name in self.signals}
        assumed = []
        for surface, sums in (batch.surfaces or {}).items():
            assumed.append(self._assumed_exposure(catalogue, surface, sums, batch.time))
            shares = self._counted_shares(catalogue, surface, sums.impressions, batch.time)
            for name in parts.keys() & sums.impressions.predictions.keys():
                parts[name].append(self._as_showings(catalogue, name, sums.impressions, shares))
        by_item = Rows.joined([Rows.none(2), *assumed]).summed()
        for name in parts.keys() & batch.shown.keys():
            ranked = batch.shown[name]
            if batch.surfaces is None:  # a worker of an earlier release sends no impressions
                reach = np.full(len(ranked.keys), self.coverage.usual_reach)
            else:
                reach = _ratio(*by_item.columns[np.searchsorted(by_item.keys, ranked.keys)].T)
            parts[name].append(_scaled(ranked, reach))
        shown = {name: Rows.joined(rows).summed() for name, rows in parts.items()}
        for rows in shown.values():
            self._note_shown(catalogue, rows.keys)
        events = {name: self._events(catalogue, name, batch) for name in self.signals}
        return structs.replace(batch, shown=shown, events=events)

    def _assumed_exposure(
        self, catalogue: Catalogue, surface: str, sums: SurfaceSums, time: float
    ) -> Rows:
        """For each item ranked, the exposure that is assumed from its slots, and the slots'
        weights.

        An item whose impressions will be reported is assumed to have no exposure yet. What it is
        expected to get is noted as awaited instead.
        """
        feed = self.coverage.feeds[surface]
        rows = catalogue.rows_of(sums.ranked.keys)
        weights = sums.ranked.columns[:, 0]
        expected = self.coverage.reach(surface) * weights
        is_covered = self._is_covered(surface, rows)
        self.items[rows[is_covered], _AWAITED] += expected[is_covered]
        if feed.is_silent:
            # Note what is assumed for pages up to this time, since their impressions may yet come
            # and must not count twice.
            feed.silent_until = max(feed.silent_until, time)
            feed.advanced += float(expected.sum())
        return Rows(sums.ranked.keys, np.column_stack([expected * ~is_covered, weights]))

    def _counted_shares(
        self, catalogue: Catalogue, surface: str, impressions: Impressions, time: float
    ) -> Floats:
        """The share of each row of impressions that counts as exposure.

        It is 0 where exposure is assumed from ranked slots instead. Impressions of pages from a
        silence count only beyond what was assumed during it.
        """
        feed = self.coverage.feeds[surface]
        rows = catalogue.rows_of(impressions.keys)
        is_covered = self._is_covered(surface, rows)
        np.subtract.at(self.items[:, _AWAITED], rows[is_covered], impressions.weights[is_covered])
        lags = np.maximum(0.0, time - impressions.page_times)
        columns = np.column_stack([lags * impressions.counts, impressions.counts])
        by_item = Rows(impressions.keys[is_covered], columns[is_covered]).summed()
        self.items[catalogue.rows_of(by_item.keys), _LAG] = _ratio(*by_item.columns.T)
        shares = is_covered.astype(float)
        is_backlog = is_covered & (impressions.page_times <= feed.silent_until)
        shares[is_backlog] = feed.repay(float(impressions.weights[is_backlog].sum()))
        return shares

    def _is_covered(self, surface: str, rows: Ints) -> NDArray[np.bool_]:
        """Whether impressions are being reported for each of these items on this surface."""
        is_working = not self.coverage.feeds[surface].is_silent
        return np.asarray(is_working & (rows >= 0) & self.coverage.is_tracked(rows))

    def _as_showings(
        self, catalogue: Catalogue, name: str, impressions: Impressions, shares: Floats
    ) -> Rows:
        """These impressions as rows of showings for one signal.

        An impression with no receipt is given the prediction that its item last had.
        """
        ranked = self.signals[name].ranked[catalogue.rows_of(impressions.keys)].astype(float)
        from_receipts = impressions.predictions[name]
        guessed = prediction_columns(impressions.weights, ranked[:, _SENT])
        predictions = np.where(np.isnan(from_receipts), guessed, from_receipts)
        columns = np.column_stack([impressions.counts, impressions.weights, predictions])
        return _scaled(Rows(impressions.keys, columns), shares * (1 + ranked[:, _EXTRA_WEIGHT]))

    def _note_shown(self, catalogue: Catalogue, keys: Keys) -> None:
        rows = catalogue.rows_of(keys)
        self.items[rows[rows >= 0], _IS_SHOWN] = 1

    def _events(self, catalogue: Catalogue, name: str, batch: Sums) -> Rows:
        """The batch's events, and any that waited, except those whose item has had no showing yet.

        An impression is timed at its arrival. So each event's page time is moved later by its
        item's lag, and its delay is counted from the impression.
        """
        signal = self.signals[name]
        events = Rows.joined([signal.early, batch.events.get(name) or Rows.none(PAGE_TIME + 1)])
        rows = catalogue.rows_of(events.keys)
        is_early = (rows >= 0) & (self.items[rows, _IS_SHOWN] == 0)
        early = np.flatnonzero(is_early)[-_MOST_EARLY:]
        signal.early = Rows(events.keys[early], events.columns[early])
        lags = self.items[rows, _LAG] * (rows >= 0)
        events.columns[:, PAGE_TIME] = np.minimum(events.columns[:, PAGE_TIME] + lags, batch.time)
        return Rows(events.keys[~is_early], events.columns[~is_early])


def _new_signal(catalogue: Catalogue) -> _Signal:
    return _Signal(np.zeros((len(catalogue), 2), np.float32))


def _scaled(shown: Rows, factors: Floats) -> Rows:
    """Multiply showings by factors.

    The count of showings is never lowered, since even one that is rarely seen can get an event.
    """
    columns = shown.columns * factors[:, None]
    columns[:, SHOWINGS] = shown.columns[:, SHOWINGS] * np.maximum(1.0, factors)
    return Rows(shown.keys[factors > 0], columns[factors > 0])


def _ratio(dividend: Floats, divisor: Floats) -> Floats:
    return np.asarray(np.divide(dividend, divisor, out=np.zeros(len(dividend)), where=divisor > 0))
