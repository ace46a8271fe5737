"""Learn one signal: set the events that have come against the showings that are due."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.learning.amounts import Amounts
from pacerank.learning.arrivals import Arrivals
from pacerank.learning.beliefs import FACTORS
from pacerank.learning.catalogue import Catalogue, rearranged
from pacerank.learning.evidence import Groups
from pacerank.learning.model import SENT, UNAIDED, Model
from pacerank.learning.sums import (
    EVENTS,
    LOG_SENT,
    LOG_SUM,
    PAGE_TIME,
    PREDICTED,
    PREDICTED_WEIGHT,
    SHOWINGS,
    VALUE,
    WEIGHT,
    Rows,
    Singles,
    sums_by,
)
from pacerank.plan.learn import Learn
from pacerank.plan.periods import DAY, HOUR

_FIRST_RATE = 0.02  # of events in the first slot, until any has come
_FEWEST_EVENTS = 5  # before it learns, so that no single value sets the unit
_SILENT_AFTER = 12.0  # events that were due; by chance, none comes once in 160,000 times
_FLOOD = 4.0  # times the events due, and so many more, are the most that an item gets in one round
_MOST_HELD = 100_000  # rows of events that wait for their showings to come due
_MOST_AGREEING = 1_000.0
_LEAST_OPTIMISM, _OPTIMISM_GROWTH = 0.3, 0.2
_FARTHEST = 10.0  # that the logarithm of a prediction is taken to be from the centre
_EVENTS_OF_A_SHOWING = 3.0  # at most, in units
_ERRORS_REMEMBERED = 20_000.0  # events
# The columns of `SignalLearner.items`. The third counts the showings that have yet to have an event.
_EVENTS, _EXPOSURE, _UNANSWERED, _LAST_SENT = range(4)


class _Round(NamedTuple):
    """By item: its row, its showings, its events, and of those with a prediction, the events and their
    sum of its logarithm."""

    rows: Ints
    shown: Floats
    events: Floats
    predicted_events: Floats
    log_sum: Floats


class SignalLearner(Struct):
    """The `unaided` model learns from all showings, and serves the items that have no prediction. The
    `corrector` learns from those with one, whose logarithm it takes from `centre`.

    `patience` is how many events a silence is taken to have really lacked. An event of a page before
    `deaf_until` is too late, since that page's showings were given up.
    """

    unaided: Model = field(default_factory=lambda: Model.new(False))
    corrector: Model = field(default_factory=lambda: Model.new(True))
    arrivals: Arrivals = field(default_factory=Arrivals)
    amounts: Amounts = field(default_factory=Amounts)
    items: Singles = field(default_factory=lambda: np.zeros((0, 4), np.float32))
    held: Rows = field(default_factory=lambda: Rows.none(4))
    by: list[str] = []
    centre: float | None = None
    first_rate: float = _FIRST_RATE
    events: float = 0.0
    learned_at: float = 0.0
    silent: bool = False
    patience: float = 0.0
    usual_round: float = 0.0  # events
    agreeing: float = 0.0  # the weight of the predictions near the centre, less that of the others
    deaf_until: float = 0.0
    errors: Floats = field(default_factory=lambda: np.zeros(3))  # events; as sent; corrected

    def rearrange(self, sources: Ints) -> None:
        self.items = rearranged(self.items, sources)
        for model in (self.unaided, self.corrector):
            model.evidence.counts = rearranged(model.evidence.counts, sources)

    def set_by(self, by: list[str]) -> None:
        for model in (self.unaided, self.corrector) if by != self.by else ():
            model.set_attributes(len(by))
        self.by = by

    def rescale_exposure(self, share: float) -> None:
        """Only this share of all exposure so far was real, so every rate is that much higher."""
        self.items[:, _EXPOSURE] *= share
        self.arrivals.rescale(share)
        if self.events:
            for model in (self.unaided, self.corrector):
                model.regression.shift_level(-math.log(share))

    def note_shown(self, catalogue: Catalogue, time: float, shown: Rows, now: float) -> None:
        if (weight := shown.columns[:, PREDICTED_WEIGHT]).any():
            self._note_centre(weight[weight > 0], shown.columns[weight > 0, LOG_SUM])
        low, high = self._plausible
        columns = shown.columns.copy()
        columns[:, LOG_SUM] = columns[:, LOG_SUM].clip(weight * low, weight * high)
        typical = np.exp(columns[:, LOG_SUM] / np.maximum(weight, 1e-300))
        columns[:, PREDICTED] = columns[:, PREDICTED].clip(weight * typical, 50 * weight * typical)
        self.arrivals.add(time, Rows(shown.keys, columns), now)
        rows = catalogue.rows_of(shown.keys)
        sent = (
            columns[:, PREDICTED] / np.maximum(weight, 1e-300) * (2 * weight > columns[:, WEIGHT])
        )
        self.items[rows[rows >= 0], _UNANSWERED] += columns[rows >= 0, SHOWINGS]
        self.items[rows[rows >= 0], _LAST_SENT] = np.minimum(sent[rows >= 0], 1e30)

    def note_events(self, time: float, events: Rows) -> None:
        columns = events.columns
        kept = (columns[:, VALUE] > 0) & (columns[:, PAGE_TIME] >= self.deaf_until)
        held = Rows.joined([self.held, Rows(events.keys[kept], columns[kept])])
        self.held = Rows(held.keys[-_MOST_HELD:], held.columns[-_MOST_HELD:])
        if not (self.silent and self.events):  # a backlog says nothing of the usual delay
            self.arrivals.note(
                time - columns[kept, PAGE_TIME], np.minimum(columns[kept, EVENTS], 10)
            )

    def learn(self, catalogue: Catalogue, groups: list[Groups], plan: Learn, now: float) -> None:
        """It stands still until there are events to learn from."""
        held = self.held.columns
        is_ready = held[:, EVENTS].sum() >= (1 if self.events else _FEWEST_EVENTS)
        if is_ready:
            self._note_amounts(held[:, VALUE] / held[:, EVENTS])
        own = self._round(catalogue, now)
        common = catalogue.features(own.rows)
        plain, corrected = (
            model.estimates(common, groups, own.rows).features.astype(float)
            for model in (self.unaided, self.corrector)
        )
        corrected[:, UNAIDED] = plain[:, 1:] @ self.unaided.weights[1:]
        rates = np.exp((plain @ self.unaided.weights).clip(-300, 300)) * self.first_rate
        due = own.shown[:, WEIGHT] * rates
        if not is_ready:
            self.silent |= not len(held) and bool(due.sum() > _SILENT_AFTER)
            return
        if self._credible(own, due).sum() > _EVENTS_OF_A_SHOWING * own.shown[:, SHOWINGS].sum():
            return  # the events are early, and alone they would say that there is no limit to the rate
        own, due = self._after_silence(own, due, now)
        own = self._tempered(own, due)
        seconds = 0.0 if self.silent or not self.events else max(0.0, now - self.learned_at)
        self._fit(own, plain, corrected, seconds, plan.half_life)
        self.arrivals.release(now)
        self.held, self.silent, self.learned_at = Rows.none(4), False, now

    def factors(
        self, catalogue: Catalogue, groups: list[Groups], optimism: float, awaited: Floats
    ) -> tuple[Floats, list[Floats]]:
        """The logarithms of the factors of each item and then of a new one; and of each value's.

        `awaited` is each item's exposure whose impressions are on their way.
        """
        common = catalogue.features(slice(None))
        pending = self.arrivals.pending()
        rows = catalogue.rows_of(pending.keys)
        exposure = np.bincount(rows + 1, pending.columns[:, WEIGHT], len(catalogue) + 1)[1:]
        logs, unaided = np.zeros((len(catalogue) + 1, FACTORS)), np.zeros(len(catalogue) + 1)
        values = [np.zeros((len(own.keys), FACTORS)) for own in groups]
        doubts = np.zeros(len(catalogue) + 1)
        coming = (exposure + awaited) * self.first_rate * math.exp(self.unaided.weights[0])
        for column, model in ((0, self.unaided), (2, self.corrector)):
            weights = model.weights
            features, of_values = model.estimates(common, groups, slice(None))
            sums = np.append(features[:, 1:] @ weights[1:].astype(np.float32), 0.0)
            logs[:, column], unaided = weights[0] + sums + weights[UNAIDED] * unaided, sums
            doubts = model.doubts(coming) + max(0.0, weights[UNAIDED]) * doubts
            logs[:, column + 1] = optimism * np.sqrt(doubts)
            for own, added in zip(values, of_values):
                own[:, column] = added + weights[UNAIDED] * own[:, 0]
        logs[:, 0] += math.log(self.first_rate * self.amounts.unit)
        logs[:, 2] += (1 - self.trust) * (self.centre or 0.0)
        return logs, values

    @property
    def trust(self) -> float:
        return float(np.clip(self.corrector.weights[SENT], 0.0, 2.0))

    @property
    def _plausible(self) -> tuple[float, float]:
        return (self.centre or 0.0) - _FARTHEST, (self.centre or 0.0) + _FARTHEST

    def optimism(self, catalogue: Catalogue) -> float:
        """The standard deviations that exploring adds. The more events an item can expect in a day, the
        more it is worth to find a better one."""
        stake = self.unaided.evidence.lately() / catalogue.live()
        return _LEAST_OPTIMISM + _OPTIMISM_GROWTH * math.log1p(stake)

    def evidence_of(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """The sum of the items' events, that of their slots' weights, and their last predictions."""
        own = self.items[rows].astype(float)
        return own[:, _EVENTS], own[:, _EXPOSURE], own[:, _LAST_SENT]

    def _note_centre(self, weights: Floats, log_sums: Floats) -> None:
        """If most predictions come to be far from it, their unit has changed, and correcting starts over."""
        logs, (low, high) = log_sums / weights, self._plausible
        near = np.where((low < logs) & (logs < high), 1, -1)
        self.agreeing = min(_MOST_AGREEING, self.agreeing + float(near @ weights.clip(max=10)))
        if self.centre is None or self.agreeing < 0:
            self.centre, self.agreeing = float(np.median(logs)), 0.0
            self.first_rate = self.first_rate if self.events else math.exp(self.centre)
            self.corrector = Model.new(True)
            self.corrector.set_attributes(len(self.by))
            self.corrector.evidence.counts = np.zeros_like(self.unaided.evidence.counts)

    def _note_amounts(self, values: Floats) -> None:
        """A new unit changes what counts as an event, and no belief."""
        before = self.amounts.unit
        self.amounts.note(values)
        if self.events:
            self.first_rate *= before / self.amounts.unit
        elif self.centre is not None:
            self.first_rate = math.exp(self.centre) / self.amounts.unit

    def _round(self, catalogue: Catalogue, now: float) -> _Round:
        shown, events = self.arrivals.due(now), self.held.columns
        rows = catalogue.rows_of(np.append(shown.keys, self.held.keys))
        own, places = np.unique(np.append(-1, rows), return_inverse=True)
        of_shown, of_events = np.split(places[1:], [len(shown.keys)])
        # An event with no receipt is taken to be of the prediction that its item was last shown with.
        last = np.append(0.0, self.items[own[1:], _LAST_SENT])[of_events]
        guess = np.log(last, out=np.full(len(last), -np.inf), where=last > 0)
        log_sent = np.where(np.isnan(events[:, LOG_SENT]), guess, events[:, LOG_SENT])
        counts = self.amounts.counted(events[:, EVENTS], events[:, VALUE])
        predicted = counts * np.isfinite(log_sent) * (self.centre is not None)
        log_sent = np.clip(log_sent, *self._plausible)
        columns = np.column_stack([counts, predicted, predicted * log_sent])
        by_item = sums_by(of_events, columns, len(own))[1:].T
        return _Round(own[1:], sums_by(of_shown, shown.columns, len(own))[1:], *by_item)

    def _after_silence(self, own: _Round, due: Floats, now: float) -> tuple[_Round, Floats]:
        """A long wait for few events was a broken feed, and says nothing, unless it keeps happening."""
        if not self.silent:
            self.patience = 0.0
            return own, due
        kept = min(1.0, (self.patience + own.events.sum()) / max(due.sum(), 1e-300))
        self.patience = 4 * self.patience + _SILENT_AFTER
        if kept < 1:
            self.deaf_until = now - self.arrivals.delay(0.95) - HOUR / 60
        return own._replace(shown=own.shown * kept), due * kept

    def _credible(self, own: _Round, due: Floats) -> Floats:
        """No more events than an item had showings for, nor many times more than were due."""
        most = np.minimum(
            self.items[own.rows, _UNANSWERED] * _EVENTS_OF_A_SHOWING, _FLOOD * (due + 1)
        )
        return np.asarray(np.minimum(own.events, most))

    def _tempered(self, own: _Round, due: Floats) -> _Round:
        """However often an item is shown in one round, that counts for no more than a usual whole round."""
        events = self._credible(own, due)
        self.items[own.rows, _UNANSWERED] -= events / _EVENTS_OF_A_SHOWING
        self.items[own.rows, _EVENTS] += np.minimum(events * self.amounts.unit, 1e30)
        self.items[own.rows, _EXPOSURE] += own.shown[:, WEIGHT]
        self.events += float(events.sum())
        heed = np.minimum(1.0, (_FLOOD + self.usual_round) / np.maximum(due, 1e-300))
        self.usual_round += (
            min(float(events.sum()), _FLOOD * (self.usual_round + 5)) - self.usual_round
        ) / 10
        part = heed * events / np.maximum(own.events, 1e-300)
        return _Round(own.rows, own.shown * heed[:, None], *(sums * part for sums in own[2:]))

    def _fit(
        self, own: _Round, plain: Floats, corrected: Floats, seconds: float, half_life: float | None
    ) -> None:
        """Within an item, predictions are taken to be log-normal, so three sums stand for them all."""
        shown, trust, centre = own.shown, self.corrector.weights[SENT], self.centre or 0.0
        weight, events = shown[:, PREDICTED_WEIGHT], own.predicted_events
        by_events = own.log_sum / np.maximum(events, 1e-300)
        mean = np.where(weight > 0, shown[:, LOG_SUM] / np.maximum(weight, 1e-300), by_events)
        typical = np.log(np.maximum(shown[:, PREDICTED], 1e-300) / np.maximum(weight, 1e-300))
        variance = 2 * np.clip(typical - mean, 0.0, 4.0) * (weight > 0)
        corrected[:, SENT] = ((mean - centre) + trust * variance) * (weight + events > 0)
        exposure = weight * np.exp(centre - trust**2 * variance / 2) / self.amounts.unit
        due = exposure * np.exp((corrected @ self.corrector.weights).clip(-300, 300))
        pull = own.log_sum - events * (centre + corrected[:, SENT])
        self._note_errors(own, plain, corrected, due, pull)
        everything = shown[:, WEIGHT] * self.first_rate
        self.unaided.learn(own.rows, plain, everything, own.events, seconds, half_life)
        if self.centre is not None:
            within = float(pull.sum()), float(due @ variance)
            self.corrector.learn(own.rows, corrected, exposure, events, seconds, half_life, within)
        self.items[:, _UNANSWERED] *= 0.5 ** (seconds / DAY)

    def _note_errors(
        self, own: _Round, plain: Floats, corrected: Floats, due: Floats, pull: Floats
    ) -> None:
        """Where no prediction was sent, the rate of all items so far stands in for it."""
        unit, weights, events = self.amounts.unit, self.corrector.weights, own.predicted_events
        weight, others = own.shown[:, WEIGHT] - own.shown[:, PREDICTED_WEIGHT], own.events - events
        overall = float(self.items[:, _EVENTS].sum() / unit + 1) / float(
            self.items[:, _EXPOSURE].sum() + 1
        )
        as_sent = (own.shown[:, PREDICTED] / unit - own.log_sum + events * math.log(unit)).sum()
        as_sent += overall * weight.sum() - others.sum() * math.log(overall)
        logs = (plain @ self.unaided.weights).clip(-300, 300) + math.log(self.first_rate)
        level = (self.centre or 0.0) - math.log(unit)
        ours = due.sum() - events @ (corrected @ weights + level) - weights[SENT] * pull.sum()
        ours += weight @ np.exp(logs) - others @ logs
        memory = min(_ERRORS_REMEMBERED, self.events / 2)  # so that its first guesses fade soon
        self.errors *= memory / (memory + own.events.sum() + 1e-300)
        self.errors += own.events.sum(), as_sent, ours
