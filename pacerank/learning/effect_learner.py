"""Learn how one signal depends on the circumstances of a showing: varying attributes and audiences.

    rate = the item's value × Π the factors of the effects that bear on the showing

The items' learner and each `Family` of effects take the others as given, and all improve in turn.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.learning.circumstances import Cells, audience_key, varying_key
from pacerank.learning.effect_loss import EffectLoss
from pacerank.learning.effects import Family
from pacerank.learning.sums import Keys, Rows
from pacerank.plan.learn import Learn
from pacerank.plan.periods import DAY

MOST_VALUES = 1_000  # of one varying attribute, or of one key of `when`
_MOST_TASTES_OF_A_FAMILY = 20_000
_MOST_TASTES = 200_000
_HALF_LIFE = 30 * DAY  # a taste changes far more slowly than an item's appeal
_UNUSED_AFTER = 60 * DAY  # a column with no showing for this long is forgotten
_CROWDED_FOR = DAY  # for this long after it had too many values, a column has no tastes
# In one round, an item gets at most _FLOOD × (the events expected + 1). That is more than the
# items' learner allows, since an audience that is not yet known may really be ten times as keen.
_FLOOD = 10.0
_NOTABLE = 0.01  # a factor that is closer than this to 1 is not sent to the workers


class Items(NamedTuple):
    """What the effects need from the items' learner.

    `rates(keys, predictions)` gives the events to expect of items in the first slot, where a
    prediction of 0 means none. `counted(counts, amounts)` gives the number of events that so many
    reports, with these sums of values, count as. `values(keys, attribute)` gives the keys of the
    items' values of an attribute in `by`. Half of all events come within `delay` seconds. One
    event stands for `unit` of the signal.
    """

    rates: Callable[[Keys, Floats], Floats]
    counted: Callable[[Floats, Floats], Floats]
    values: Callable[[Keys, str], Keys]
    delay: float
    unit: float


class Column(Struct):
    """A varying attribute or a key of `when`, with the effect of each of its values on `all_items`.

    An audience also has tastes `in_items`, and `in_values` of each attribute of `by`. `is_told`
    becomes true when an event first carries a value for this column. Until then the site may not be
    sending it with events, so no effect is applied, and `untold` counts those events' cells.
    """

    name: str
    is_audience: bool
    all_items: Family = field(default_factory=Family)
    in_items: Family = field(default_factory=Family)
    in_values: dict[str, Family] = {}
    is_told: bool = False
    untold: float = 0.0
    last_shown: float = 0.0
    crowded_at: float = -math.inf  # when it last had more than `MOST_VALUES`

    @property
    def is_crowded(self) -> bool:
        return self.last_shown - self.crowded_at < _CROWDED_FOR

    @property
    def tastes(self) -> list[Family]:
        has_any = self.is_audience and not self.is_crowded
        return [self.in_items, *self.in_values.values()] if has_any else []

    def subjects(self, items: Keys, learner: Items) -> Iterator[tuple[Family, Keys]]:
        """Each family of this column, with each item's *subject* in it.

        The subject is what an effect applies to: 0 for all items, an item's key, or the key of its
        value of an attribute.
        """
        yield self.all_items, np.zeros(len(items), np.uint64)
        if self.tastes:
            yield self.in_items, items
            for attribute, family in self.in_values.items():
                yield family, learner.values(items, attribute)

    def heed(self, family: Family, items: Keys, circumstances: Keys) -> Floats | float:
        """The weight with which these showings, or their events, count in a family (equation E4)."""
        if family is not self.all_items or not len(self.in_items):
            return 1.0
        rows = self.in_items.rows_of(items, circumstances)
        return np.where(rows >= 0, self.in_items.heeded()[rows], 1.0)

    def hopes(self, family: Family, optimism: float) -> Floats:
        """Equation E6: what exploring multiplies each of a family's factors by.

        An audience may like an item that it was seldom shown, whatever others made of it. So the
        audience's level carries the bonus for an item that it was never shown, and its taste in an item
        cancels that bonus as the item becomes known.
        """
        never_shown = math.sqrt(self.in_items.spread)
        if family is self.all_items:
            return np.full(len(family), math.exp(optimism * never_shown))
        if family is self.in_items:
            return np.exp(optimism * (family.deviations() - never_shown))
        return np.ones(len(family))

    def completed(self, keys: Keys) -> Keys:
        """The events' keys, with the key for "no value" wherever an event gave none. Updates `is_told`."""
        self.is_told |= bool(keys.any())
        self.untold = 0.0 if self.is_told else self.untold + len(keys)
        key_of = audience_key if self.is_audience else varying_key
        no_value = key_of(self.name, None)
        return np.where(keys == 0, np.uint64(no_value), keys)

    def bound(self, most_tastes: int) -> None:
        """Limit the effects that are kept.

        A column with very many values, such as a reader's id, keeps some levels and no tastes.
        """
        if len(self.all_items) > MOST_VALUES:
            self.crowded_at = self.last_shown
            self.in_items = Family()
            self.in_values = {attribute: Family() for attribute in self.in_values}
        self.all_items.keep_at_most(MOST_VALUES)
        for family in self.tastes:
            family.keep_at_most(most_tastes)


class _Bearing(NamedTuple):
    """One family's part in a round. `rows` has the effect that applies to each cell shown."""

    column: Column
    family: Family
    rows: Ints

    @property
    def circumstances(self) -> Keys:
        return self.family.circumstances[self.rows]

    @property
    def factors(self) -> Floats:
        return self.family.factors[self.rows] if self.column.is_told else np.ones(len(self.rows))

    def leaves_out(self, other: "_Bearing") -> bool:
        """Whether the `other` family's factors are left out of the events expected for this one.

        An effect is judged without itself, and without the narrower tastes of its audience. So what
        holds for all of an audience's items goes to its level, and not to its taste in each.
        """
        if other.family is self.family:
            return True
        is_narrower = self.family is self.column.all_items or other.family is self.column.in_items
        return other.column is self.column and is_narrower


class EffectLearner(Struct):
    """Learns the effects on one signal.

    `usual` is the mean factor of the last showings. `labels` has the text of values, by their keys.
    """

    columns: list[Column] = []
    labels: dict[int, str] = {}
    usual: float = 1.0
    time: float = 0.0
    loss: EffectLoss = field(default_factory=EffectLoss)

    def follow(self, plan: Learn, now: float) -> None:
        """Forget what the plan no longer asks for."""
        self.columns = [
            column
            for column in self.columns
            if column.name in (plan.audiences if column.is_audience else plan.varying)
            and now - column.last_shown < _UNUSED_AFTER
        ]
        if not self.columns:
            self.usual = 1.0
            self.loss = EffectLoss()

    def learn(
        self,
        plan: Learn,
        varying: list[str],
        when: list[str],
        shown: Cells,
        events: Cells,
        items: Items,
        now: float,
    ) -> Rows:
        """Learn from one round. Returns each shown item's mean factor, by which to scale its exposure."""
        columns = dict(self._columns(plan, varying, when, now))
        bearings = [
            _Bearing(column, family, family.admit(subjects, shown.circumstances[:, place], now))
            for place, column in columns.items()
            for family, subjects in column.subjects(shown.items, items)
        ]
        predictions = shown.amounts / shown.weights
        without_effects = shown.weights * items.rates(shown.items, predictions)
        before = _product(bearings, shown)
        expected = without_effects * before
        counts = _credible(events, items.counted(events.weights, events.amounts), shown, expected)
        for bearing in bearings:
            expected_without = expected / _product(
                list(filter(bearing.leaves_out, bearings)), shown
            )
            heed = bearing.column.heed(bearing.family, shown.items, bearing.circumstances)
            bearing.family.note_showings(bearing.rows, heed * expected_without)
        ranked_factors = np.ones(len(events))  # the factor that each event's page was ranked by
        for place, column in columns.items():
            was_told = column.is_told
            circumstances = column.completed(events.circumstances[:, place])
            for family, subjects in column.subjects(events.items, items):
                heed = column.heed(family, events.items, circumstances)
                rows = family.rows_of(subjects, circumstances)
                family.note_events(rows, heed * counts)
                if was_told:
                    ranked_factors[rows >= 0] *= family.factors[rows[rows >= 0]]
        self._fit(bearings, items.delay, now)
        after = _product(bearings, shown)
        self.loss.note_showings(shown, items.unit, without_effects, before, after)
        self.loss.note_events(counts, ranked_factors)
        self._bound()
        return self._mean_factors(shown, after)

    def published(self, optimism: float) -> Rows:
        """The effects that workers need: each one's factor, and what exploring multiplies that by."""
        parts = [Rows.none(2)]
        for column in self.columns:
            for family in (column.all_items, *column.tastes) if column.is_told else ():
                factors = np.column_stack([family.factors, column.hopes(family, optimism)])
                is_needed = (np.abs(factors - 1) > _NOTABLE).any(axis=1)
                if family is not column.all_items:
                    # The subject 0 stands for items that lack the attribute.
                    is_needed &= family.subjects != 0
                parts.append(Rows(family.keys[is_needed], factors[is_needed]))
        return Rows.joined(parts)

    def note_labels(self, labels: dict[int, str]) -> None:
        """Keep the labels that are in use.

        None are kept of a column with too many values, since those may be readers' ids.
        """
        wanted: set[int] = set()
        for column in self.columns:
            if not column.is_crowded:
                wanted.update(column.all_items.circumstances.tolist())
                for family in column.in_values.values():
                    wanted.update(family.subjects.tolist())
        self.labels = {key: text for key, text in (self.labels | labels).items() if key in wanted}

    def _columns(
        self, plan: Learn, varying: list[str], when: list[str], now: float
    ) -> Iterator[tuple[int, Column]]:
        """The columns that the plan names for this signal, each with its index in the cells."""
        known = {(column.name, column.is_audience): column for column in self.columns}
        for place, name in enumerate(varying + when):
            is_audience = place >= len(varying)
            if name not in (plan.audiences if is_audience else plan.varying):
                continue
            column = known.get((name, is_audience))
            if column is None:
                column = Column(name, is_audience)
                self.columns.append(column)
            if is_audience:
                column.in_values = {by: column.in_values.get(by, Family()) for by in plan.by}
            column.last_shown = now
            yield place, column

    def _fit(self, bearings: list[_Bearing], delay: float, now: float) -> None:
        seconds = max(0.0, now - self.time) if self.time else delay
        share_due = 1 - 0.5 ** (seconds / delay) if delay else 1.0
        kept = 0.5 ** (seconds / _HALF_LIFE)
        self.time = now
        for column, family, _ in bearings:
            family.age(share_due, kept)
            # An attribute or an audience was named in the plan, so it is expected to matter. A
            # taste is believed only as far as the events show it.
            family.fit(is_expected_to_matter=family is column.all_items)

    def _mean_factors(self, shown: Cells, factors: Floats) -> Rows:
        if len(shown):
            self.usual = float(np.average(factors, weights=shown.weights))
        sums = Rows(shown.items, np.column_stack([shown.weights * factors, shown.weights])).summed()
        return Rows(sums.keys, sums.columns[:, :1] / sums.columns[:, 1:])

    def _bound(self) -> None:
        families = sum(len(column.tastes) for column in self.columns)
        most_tastes = min(_MOST_TASTES_OF_A_FAMILY, _MOST_TASTES // max(1, families))
        for column in self.columns:
            column.bound(most_tastes)


def _product(bearings: list[_Bearing], shown: Cells) -> Floats:
    product = np.ones(len(shown))
    for bearing in bearings:
        product *= bearing.factors
    return product


def _credible(events: Cells, counts: Floats, shown: Cells, expected: Floats) -> Floats:
    """The events' counts, scaled down for an item with a flood of them, which tells nothing of its
    audience.
    """
    keys, places = np.unique(np.append(events.items, shown.items), return_inverse=True)
    of_events, of_shown = np.split(places, [len(events)])
    most = _FLOOD * (np.bincount(of_shown, expected, len(keys)) + 1)
    actual = np.bincount(of_events, counts, len(keys))
    return np.asarray(counts * (most / np.maximum(actual, most))[of_events])
