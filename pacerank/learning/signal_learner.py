"""Learn one signal: set the events that have come against the showings that are due.

It assumes that an item's events are Poisson, in proportion to the weights of its slots, at a rate whose
logarithm is a sum of features with slowly drifting weights.
"""

import math

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from pacerank.arrays import Floats, Ints
from pacerank.learning import loss
from pacerank.learning.amounts import Amounts
from pacerank.learning.arrivals import Arrivals
from pacerank.learning.beliefs import FACTORS
from pacerank.learning.catalogue import RETURNED, Catalogue, Groups, rearranged
from pacerank.learning.guards import floods, odd_values, silence
from pacerank.learning.guards.odd_values import LARGEST_SINGLE, bounded_exp, bounded_log, ratio
from pacerank.learning.memory import Memory, slowness_of
from pacerank.learning.model import LEVEL, SENT, UNAIDED, Model
from pacerank.learning.observations import Observations
from pacerank.learning.predictions import Predictions
from pacerank.learning.scale import Scale, Step
from pacerank.learning.sums import (
    EVENTS,
    LOG_SENT,
    PAGE_TIME,
    PREDICTED,
    PREDICTED_WEIGHT,
    SHOWINGS,
    VALUE,
    WEIGHT,
    Keys,
    Rows,
    Singles,
    sums_by,
)
from pacerank.plan.learn import Learn

_FIRST_RATE = 0.02  # the events expected of a showing in the first slot, until any has come
_FEWEST_EVENTS = 5  # learning begins after this many, so that no single value sets the unit
_MOST_TRUST = 2.0  # the highest power to which a prediction is raised
_LEAST_OPTIMISM = 0.3  # standard deviations
_OPTIMISM_GROWTH = 0.2  # standard deviations for each factor of e in an item's daily events
# The columns of `SignalLearner.items`: the sums of an item's events' values and of its exposure; its
# unanswered showings; and its last prediction, or 0. A showing can explain only a few events. So each
# believed event takes a part of one from the unanswered showings, which also fade with time, and
# events beyond what those can explain are taken for a flood.
_VALUE, _EXPOSURE, _UNANSWERED, _LAST_SENT = range(4)
# The columns of an item's *factors*, from which a worker computes equation 14. `PLAIN` is the item's
# value if no prediction is sent, and `CORRECTED` multiplies a sent prediction that has been raised to
# the power `trust`. Each is followed by its bonus for exploring.
PLAIN, PLAIN_BONUS, CORRECTED, CORRECTED_BONUS = range(FACTORS)


class SignalLearner(Struct):
    """Learns one signal with two models.

    The `unaided` model learns from all showings, and serves the items that have no prediction. The
    `corrector` learns from the showings that have one, and serves those items.

    A round is a call of the `note_` methods for each batch, and then of `learn`. The fields are
    stored by name, so none may be renamed.
    """

    # The model.
    unaided: Model = field(default_factory=lambda: Model.new(corrects=False))
    corrector: Model = field(default_factory=lambda: Model.new(corrects=True))
    by: list[str] = []
    first_rate: float = _FIRST_RATE  # r of equation 1
    centre: float | None = None  # c of equation 2, once a prediction has come
    slowness: float = 1.0  # S of equation 21
    scale: Scale = field(default_factory=Scale)  # notices a sudden change in all predictions
    amounts: Amounts = field(default_factory=Amounts)  # sets the unit
    # What waits to be learned: showings that are not yet due, and events.
    arrivals: Arrivals = field(default_factory=Arrivals)
    held: Rows = field(default_factory=lambda: Rows.none(PAGE_TIME + 1))  # the events
    amounts_noted: int = 0  # how many rows of `held` have gone into `amounts`
    # Running totals of what has been learned from.
    items: Singles = field(default_factory=lambda: np.zeros((0, 4), np.float32))
    events: float = 0.0  # all the events that were believed, in units
    totals: tuple[float, float] | None = None  # the sum of those events' values, and all exposure
    learned_at: float = 0.0
    # The recent events, and their loss under the predictions as sent and as corrected (equation
    # 15).
    errors: Floats = field(default_factory=lambda: np.zeros(3))
    # What the guards against silences and floods remember.
    silent: bool = False  # whether events have stopped coming
    lacking: float = 0.0  # the events that were expected since the last one came
    # A silence's showings are discounted until they expect only the events that came, plus this many.
    # It grows with each silence in a row, since by then the rates are more likely wrong than the feed.
    patience: float = 0.0
    deaf_until: float = 0.0  # events of pages before this time are not learned from
    usual_round: float = 0.0  # a moving average of the events in a round

    @property
    def has_begun(self) -> bool:
        return self.events > 0

    @property
    def trust(self) -> float:
        """t of equation 2: the power to which a prediction is raised."""
        return float(np.clip(self.corrector.weights[SENT], 0.0, _MOST_TRUST))

    def rearrange(self, sources: Ints) -> None:
        self.items = rearranged(self.items, sources)
        for model in (self.unaided, self.corrector):
            model.evidence.rearrange(sources)

    def set_by(self, by: list[str]) -> None:
        if by != self.by:
            self.unaided.set_attributes(len(by))
            self.corrector.set_attributes(len(by))
            self.by = by

    def rescale_exposure(self, share: float) -> None:
        """Take only this share of all exposure so far to have been seen, and raise every rate to match."""
        value, exposure = self._totals()
        self.totals = value, exposure * share
        self.items[:, _EXPOSURE] *= share
        self.arrivals.rescale(share)
        if self.has_begun:
            for model in (self.unaided, self.corrector):
                model.regression.shift_level(-math.log(share))

    def note_offered(self, catalogue: Catalogue, keys: Keys, sent: Floats) -> None:
        """Note the last predictions of candidates, which need not have been shown."""
        rows = catalogue.rows_of(keys)
        self.items[rows[rows >= 0], _LAST_SENT] = sent[rows >= 0].clip(0, LARGEST_SINGLE)
        self.scale.note_sent(keys)

    def note_shown(self, catalogue: Catalogue, time: float, shown: Rows, now: float) -> None:
        self._note_scale(catalogue, time, shown)
        columns = shown.columns
        is_mostly_predicted = 2 * columns[:, PREDICTED_WEIGHT] > columns[:, WEIGHT]
        sent = ratio(columns[:, PREDICTED], columns[:, PREDICTED_WEIGHT]) * is_mostly_predicted
        has_weight = columns[:, WEIGHT] > 0
        self.note_offered(catalogue, shown.keys[has_weight], sent[has_weight])
        shown = odd_values.plausible_showings(shown, self._centre)
        if time <= self.scale.changed_at:  # its predictions may be on the old scale
            shown.columns[:, PREDICTED_WEIGHT:] = 0
        self.arrivals.add(time, shown, now)
        rows = catalogue.rows_of(shown.keys)
        self.items[rows[rows >= 0], _UNANSWERED] += shown.columns[rows >= 0, SHOWINGS]

    def note_events(self, catalogue: Catalogue, time: float, events: Rows) -> None:
        events = _chosen(events, events.columns[:, VALUE] > 0)
        is_late = events.columns[:, PAGE_TIME] < self.deaf_until
        self._tally(catalogue, _chosen(events, is_late))
        events = _chosen(events, ~is_late)
        held = Rows.joined([self.held, events])
        self._tally(catalogue, _chosen(held, slice(-floods.MOST_HELD)))
        self.held = _chosen(held, slice(-floods.MOST_HELD, None))
        # Events held up by a silence say nothing of the usual delay.
        if not (self.silent and self.has_begun):
            self.arrivals.note(time - events.columns[:, PAGE_TIME], floods.witnesses(events))

    def learn(self, catalogue: Catalogue, plan: Learn, now: float) -> None:
        """Learn from one round. Nothing is learned until the first events come, or while they are
        overdue.
        """
        held = self.held.columns
        is_ready = held[:, EVENTS].sum() >= (1 if self.has_begun else _FEWEST_EVENTS)
        if is_ready and len(new := held[self.amounts_noted :]):
            self._note_amounts(new[:, VALUE] / new[:, EVENTS])
            self.amounts_noted = len(held)
        observed = self._observations(catalogue, now)
        plain, corrected = self._features(catalogue, observed.rows)
        expected = self.unaided.regression.expected(plain, observed.exposure * self.first_rate)
        lacking = self.lacking + float(expected.sum())
        # A lull is a spell with no events that is short enough to be chance, so it is learned from
        # at once. After a longer one, learning waits for the next event.
        is_lull = self.has_begun and not self.silent and silence.is_lull(lacking)
        if not (is_ready or is_lull):
            self.silent |= not len(held) and silence.is_silence(lacking)
            return
        if floods.are_early(self._credible(observed, expected), observed):
            return
        is_running = self.has_begun and not self.silent
        seconds = max(0.0, now - self.learned_at) if is_running else 0.0
        observed, expected = self._discount_silence(observed, expected, now)
        observed = self._discount_floods(observed, expected)
        self._fit(observed, plain, corrected, seconds, Memory(self.slowness, plan.half_life))
        self.slowness = slowness_of(self._daily_events(catalogue.live(in_the_long_run=True)))
        self.arrivals.release(now)
        waiting = _sums_of(catalogue, self.arrivals.pending(), SHOWINGS)
        unanswered = self.items[:, _UNANSWERED]
        unanswered[:] = floods.still_unanswered(unanswered, waiting, seconds)
        self._tally(catalogue, self.held)
        self.held = Rows.none(PAGE_TIME + 1)
        self.amounts_noted = 0
        self.lacking = 0.0 if is_ready else lacking
        self.silent = False
        self.learned_at = now

    def values(self, catalogue: Catalogue, rows: Ints, predictions: Floats) -> Floats:
        """Equation 14: what these items are believed to yield in the first slot, in the signal's own unit.

        A prediction of 0 means none, and a row of -1 is a new item. The cost grows only with the
        rows asked for, except that the first call after a change also adds up the groups over all
        items.
        """
        plain = np.zeros(len(rows))
        corrected = np.zeros(len(rows))
        is_known = rows >= 0
        plain[is_known], corrected[is_known] = self._above_level(catalogue, rows[is_known])
        plain_level, corrected_level = self._levels()
        is_sent = predictions > 0
        corrected += corrected_level + self.trust * np.log(np.where(is_sent, predictions, 1))
        return bounded_exp(np.where(is_sent, corrected, plain + plain_level))

    def factors(
        self, catalogue: Catalogue, rows: Ints | slice, optimism: float, awaited: Floats
    ) -> Floats:
        """Equation 14: the logarithms of these items' factors, and in a last row those of a new item.

        By the catalogue's rows, `awaited` is the exposure whose impressions are on their way.
        """
        plain, corrected = self._above_level(catalogue, rows)
        logs = np.zeros((len(plain) + 1, FACTORS))
        logs[:-1, PLAIN] = plain
        logs[:-1, CORRECTED] = corrected
        logs[:, [PLAIN, CORRECTED]] += self._levels()
        plain_doubt, corrected_doubt = self._doubts(catalogue, rows, awaited)
        logs[:, PLAIN_BONUS] = optimism * np.sqrt(plain_doubt)
        logs[:, CORRECTED_BONUS] = optimism * np.sqrt(corrected_doubt)
        return logs

    def factors_of_values(self, catalogue: Catalogue) -> dict[str, Floats]:
        """For each attribute, what each of its values adds to the logarithms of a new item's factors."""
        groups = self._groups(catalogue)
        by_model = zip(self.unaided.of_values(groups), self.corrector.of_values(groups))
        factors = {}
        for attribute, (plain, corrected) in zip(self.by, by_model):
            logs = factors[attribute] = np.zeros((len(plain), FACTORS))
            logs[:, PLAIN] = plain
            logs[:, CORRECTED] = corrected + self.corrector.weights[UNAIDED] * plain
        return factors

    def optimism(self, catalogue: Catalogue) -> float:
        """Equation 13: the standard deviations that exploring adds."""
        daily_events = self._daily_events(catalogue.live())
        return _LEAST_OPTIMISM + _OPTIMISM_GROWTH * math.log1p(daily_events)

    def evidence_of(self, catalogue: Catalogue, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """For each item: the sum of its events' values, its exposure, and its last prediction."""
        items = self.items[rows].astype(float)
        held = _sums_of(catalogue, self.held, VALUE)[rows]
        return items[:, _VALUE] + held, items[:, _EXPOSURE], items[:, _LAST_SENT]

    @property
    def _centre(self) -> float:
        return self.centre or 0.0

    def _daily_events(self, items: float) -> float:
        return self.unaided.evidence.events_of_a_day() / items

    def _groups(self, catalogue: Catalogue) -> list[Groups]:
        return [catalogue.groups[attribute] for attribute in self.by]

    def _features(self, catalogue: Catalogue, rows: Ints) -> tuple[Floats, Floats]:
        """x of equation 1, and z of equation 2."""
        common = catalogue.features(rows)
        groups = self._groups(catalogue)
        plain = self.unaided.features(rows, common, groups).astype(float)
        corrected = self.corrector.features(rows, common, groups).astype(float)
        corrected[:, UNAIDED] = plain[:, 1:] @ self.unaided.weights[1:]
        return plain, corrected

    def _levels(self) -> tuple[float, float]:
        """The terms of equation 14 that all items share, without a prediction and with one."""
        plain = self.unaided.weights[LEVEL] + math.log(self.first_rate * self.amounts.unit)
        corrected = self.corrector.weights[LEVEL] + (1 - self.trust) * self._centre
        return plain, corrected

    def _above_level(self, catalogue: Catalogue, rows: Ints | slice) -> tuple[Floats, Floats]:
        """The terms of equation 14 in which items differ, without a prediction and with one."""
        groups = self._groups(catalogue)
        terms = []
        for block in catalogue.blocks(rows):
            common = catalogue.features(block)
            models = (self.unaided, self.corrector)
            terms.append([model.above_level(block, common, groups) for model in models])
        plain, corrected = np.concatenate(terms, axis=1)
        return plain, corrected + self.corrector.weights[UNAIDED] * plain

    def _doubts(
        self, catalogue: Catalogue, rows: Ints | slice, awaited: Floats
    ) -> tuple[Floats, Floats]:
        """Equation 12 for both models, with a last entry for a new item."""
        exposure = _sums_of(catalogue, self.arrivals.pending(), WEIGHT)
        level = self.unaided.weights[LEVEL]
        if math.isfinite(catalogue.upgraded_at):
            level += self.unaided.weights[RETURNED]
        pending = (exposure[rows] + awaited[rows]) * (self.first_rate * math.exp(level))
        plain = np.append(self.unaided.doubts(rows, pending), self.unaided.spread)
        corrected = np.append(self.corrector.doubts(rows, pending), self.corrector.spread)
        return plain, corrected + max(0.0, self.corrector.weights[UNAIDED]) * plain

    def _note_scale(self, catalogue: Catalogue, time: float, shown: Rows) -> None:
        shown = _chosen(shown, shown.columns[:, PREDICTED_WEIGHT] > 0)
        if not len(shown.keys):
            return
        step = self.scale.note(shown, time, self.corrector.weights)
        low, high = odd_values.plausible_logs(self._centre)
        if step and self.has_begun and self.scale.is_established:
            self._follow_step(catalogue, step)
            self.scale.changed_at = time
            self.arrivals.drop_predictions()
        elif self.centre is None or (step and not low < self.scale.usual < high):
            # Start the corrector anew, since these are the first predictions or the first were
            # absurd.
            self.centre = self.scale.usual
            self.corrector = Model.new(True, len(self.by), len(self.items))
            if not self.has_begun:
                self.first_rate = math.exp(self.centre)

    def _follow_step(self, catalogue: Catalogue, step: Step) -> None:
        """Equation 20: follow a `step`, which is a sudden change in the scale of all predictions.

        Every belief stays as it was before the step, but the corrector becomes unsure again.
        """
        self.centre = self._centre + step.size
        has_same_features = len(step.weights) == len(self.corrector.weights)
        weights = step.weights if has_same_features else self.corrector.weights
        self.corrector.reopen(weights, level_shift=-step.size)
        is_stale = ~np.isin(catalogue.keys, step.keys)
        restated = self.items[is_stale, _LAST_SENT] * bounded_exp(np.array([step.size]))
        self.items[is_stale, _LAST_SENT] = np.minimum(restated, LARGEST_SINGLE)

    def _note_amounts(self, values: Floats) -> None:
        """Update the unit from new values, and rescale the first rate so that no belief changes."""
        before = self.amounts.unit
        self.amounts.note(values)
        if self.has_begun:
            self.first_rate *= before / self.amounts.unit
        elif self.centre is not None:
            self.first_rate = math.exp(self.centre) / self.amounts.unit

    def _observations(self, catalogue: Catalogue, now: float) -> Observations:
        """Sum by item the showings that are due (equation 4) and the events (equation 3)."""
        due = self.arrivals.due(now)
        all_rows = catalogue.rows_of(np.append(due.keys, self.held.keys))
        # The row -1 is put first. It gathers the items that the catalogue lacks, and is dropped
        # below.
        rows, places = np.unique(np.append(-1, all_rows), return_inverse=True)
        of_showings, of_events = np.split(places[1:], [len(due.keys)])
        last_sent = np.append(0.0, self.items[rows[1:], _LAST_SENT])
        shown = sums_by(of_showings, due.columns, len(rows))
        is_shown = shown[:, PREDICTED_WEIGHT] > 0
        columns = self._event_columns(last_sent[of_events], is_shown[of_events])
        events = sums_by(of_events, columns, len(rows))
        return Observations(rows[1:], shown[1:], *events[1:].T)

    def _event_columns(self, last_sent: Floats, is_shown: NDArray[np.bool_]) -> Floats:
        """For each held row of events, the last four columns of `Observations`.

        They are its events; those that had a prediction; those whose prediction is known (`told`);
        and the sum of the logarithms of the known predictions.

        An event with no receipt could be of any of its item's showings in this round, so its
        prediction stays unknown. If there are no such showings, it is given the item's last
        prediction.
        """
        held = self.held.columns
        guess = np.log(last_sent, out=np.full(len(held), -np.inf), where=last_sent > 0)
        log_sent = np.where(np.isnan(held[:, LOG_SENT]), guess, held[:, LOG_SENT])
        counts = self.amounts.counted(held[:, EVENTS], held[:, VALUE])
        is_on_scale = (self.centre is not None) & (held[:, PAGE_TIME] > self.scale.changed_at)
        predicted = counts * np.isfinite(log_sent) * is_on_scale
        log_sent = np.clip(log_sent, *odd_values.plausible_logs(self._centre))
        told = predicted * ~(np.isnan(held[:, LOG_SENT]) & is_shown)
        return np.column_stack([counts, predicted, told, told * log_sent])

    def _tally(self, catalogue: Catalogue, events: Rows) -> None:
        """Add events to their items' sums for the report, whether or not they were believed."""
        rows = catalogue.rows_of(events.keys)
        values = np.minimum(events.columns[rows >= 0, VALUE], LARGEST_SINGLE)
        np.add.at(self.items[:, _VALUE], rows[rows >= 0], values)

    def _totals(self) -> tuple[float, float]:
        """The sums of credible values and of exposure. An earlier release stored them only by item."""
        if self.totals is None:
            sums = self.items.sum(axis=0, dtype=float)
            return float(sums[_VALUE]), float(sums[_EXPOSURE])
        return self.totals

    def _credible(self, observed: Observations, expected: Floats) -> Floats:
        return floods.credible(observed.events, expected, self.items[observed.rows, _UNANSWERED])

    def _discount_silence(
        self, observed: Observations, expected: Floats, now: float
    ) -> tuple[Observations, Floats]:
        """When a silence ends, scale its showings down, since most of their events may be lost."""
        if not self.silent:
            if len(self.held.keys):
                self.patience = 0.0
            return observed, expected
        kept = silence.share_kept(observed.events.sum(), expected.sum(), self.patience)
        self.patience = silence.next_patience(self.patience)
        if kept < 1:
            self.deaf_until = silence.deaf_until(now, self.arrivals.delay(0.95))
        return observed._replace(shown=observed.shown * kept), expected * kept

    def _discount_floods(self, observed: Observations, expected: Floats) -> Observations:
        """Scale down events that are too many to believe, and add the rest to the running totals."""
        events = self._credible(observed, expected)
        count = float(events.sum())
        value, exposure = self._totals()
        self.totals = value + count * self.amounts.unit, exposure + float(observed.exposure.sum())
        self.items[observed.rows, _UNANSWERED] -= events / floods.EVENTS_OF_A_SHOWING
        self.items[observed.rows, _EXPOSURE] += observed.exposure
        self.events += count
        observed = floods.tempered(observed, events, expected, self.usual_round)
        self.usual_round = floods.next_usual_round(self.usual_round, count)
        return observed

    def _fit(
        self,
        observed: Observations,
        plain: Floats,
        corrected: Floats,
        seconds: float,
        memory: Memory,
    ) -> None:
        """Fit equations 1 and 2, whose features are `plain` and `corrected`, to one round."""
        rows = observed.rows
        sent = Predictions.of(
            observed, self._centre, self.corrector.weights[SENT], self.amounts.unit
        )
        corrected[:, SENT] = sent.feature
        expected = self.corrector.regression.expected(corrected, sent.exposure)
        self._note_errors(observed, plain, corrected, sent)
        exposure = observed.exposure * self.first_rate
        self.unaided.learn(rows, plain, exposure, observed.events, seconds, memory)
        if self.centre is not None:
            events = observed.predicted_events
            expected /= odd_values.absurdity(expected.sum(), events.sum())
            share_told = observed.told_events.sum() / events.sum() if events.any() else 1.0
            # G and H of equation 11: what the spread of predictions within each item says of trust.
            within = float(sent.surplus.sum()), float(share_told * expected @ sent.variance)
            self.corrector.learn(rows, corrected, sent.exposure, events, seconds, memory, within)

    def _note_errors(
        self, observed: Observations, plain: Floats, corrected: Floats, sent: Predictions
    ) -> None:
        """Equation 15. Where no prediction was sent, the rate of all items so far stands in for it."""
        unit = self.amounts.unit
        value, exposure = self._totals()
        overall = (value / unit + 1) / (exposure + 1)
        log_sent = observed.predicted_events @ (self._centre + sent.feature) + sent.surplus.sum()
        as_sent = loss.of_predictions(observed, float(log_sent), unit)
        as_sent += loss.of_the_rest(observed, np.full(len(plain), math.log(overall)))

        weights = self.corrector.weights
        log_rates = corrected @ weights + self._centre - math.log(unit)
        learned = self.corrector.regression.expected(corrected, sent.exposure).sum()
        learned -= observed.predicted_events @ log_rates + weights[SENT] * sent.surplus.sum()
        log_rates = bounded_log(plain @ self.unaided.weights) + math.log(self.first_rate)
        learned += loss.of_the_rest(observed, log_rates)

        events = float(observed.events.sum())
        self.errors *= loss.share_remembered(events, self.events)
        self.errors += events, as_sent, learned


def _chosen(rows: Rows, which: NDArray[np.bool_] | slice) -> Rows:
    return Rows(rows.keys[which], rows.columns[which])


def _sums_of(catalogue: Catalogue, rows: Rows, column: int) -> Floats:
    """The sum of one column of `rows` for each item of the catalogue."""
    places = catalogue.rows_of(rows.keys) + 1
    return np.asarray(np.bincount(places, rows.columns[:, column], len(catalogue) + 1)[1:], float)
