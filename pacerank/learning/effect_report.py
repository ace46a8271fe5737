"""What has been found of varying attributes and of audiences, for the status.

A *column* is an attribute in `varying` or a context key in `when`. It is *crowded* if it has too
many values to learn tastes for, and *told* once some event has carried a value for it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pacerank.arrays import Floats
from pacerank.errors import quoted
from pacerank.learning.effect_learner import MOST_VALUES, Column, EffectLearner
from pacerank.learning.effects import Family
from pacerank.learning.report import Audience, Effect

_MOST_LISTED = 12  # the most values of one column that are listed
_MOST_TASTES = 3  # the most likings of one audience that are listed, and the most dislikes
_CLEAR = 1.2  # a taste is listed if its factor is above this, or below 1 over this
_ENOUGH_EVENTS = 20  # no warning is given on fewer events than this


def varying_of(learner: EffectLearner) -> list[Effect]:
    return [
        Effect(column.name, learner.labels[key], factor, events)
        for column in learner.columns
        if not column.is_audience
        for key, factor, events in _listed(learner, column)
    ]


def audiences_of(learner: EffectLearner, id_of: Callable[[int], str | None]) -> list[Audience]:
    """The audiences to report. `id_of` turns an item's key into its id."""
    audiences = []
    for column in learner.columns:
        if not column.is_audience:
            continue
        for key, level, events in _listed(learner, column):
            tastes = list(_tastes(column.in_items, key, None, id_of))
            for attribute, family in column.in_values.items():
                tastes += _tastes(family, key, attribute, learner.labels.get)
            tastes.sort(key=lambda taste: -taste.factor)
            likings = [taste for taste in tastes if taste.factor > 1][:_MOST_TASTES]
            dislikes = [taste for taste in tastes if taste.factor < 1][-_MOST_TASTES:]
            label = learner.labels[key]
            audiences.append(Audience(column.name, label, level, events, likings + dislikes))
    return audiences


def warnings_of(learner: EffectLearner, signal: str) -> Iterator[str]:
    for column in learner.columns:
        path = f"learn.{signal}.{'when' if column.is_audience else 'varying'}"
        name = quoted(column.name)
        if column.is_crowded:
            yield (
                f"{path}: {name} has over {MOST_VALUES:,} values, so little can be learned of each. "
                "Send a few broad groups, and never a reader's id."
            )
        elif column.untold >= _ENOUGH_EVENTS and len(column.all_items) > 1:
            yield (
                f"{path}: events do not say their {name}, so nothing is learned of it. "
                "Send it with each event, or use receipts."
            )
        elif len(column.all_items) == 1 and _is_well_tried(column) and column.name != "surface":
            yield f"{path}: {name} is missing, or is the same on every page."


def _is_well_tried(column: Column) -> bool:
    return bool(column.all_items.expected.sum() >= _ENOUGH_EVENTS)


def _listed(learner: EffectLearner, column: Column) -> Iterator[tuple[int, float, float]]:
    """The commonest values: each one's key, its factor against the average showing, and its events."""
    family = column.all_items
    if not (column.is_told and family.expected.any()) or len(family) < 2:
        return
    factors: Floats = family.factors / np.average(family.factors, weights=family.expected)
    for row in np.argsort(-family.expected, kind="stable")[:_MOST_LISTED]:
        if (key := int(family.circumstances[row])) in learner.labels:
            yield key, float(factors[row]), float(family.events[row])


def _tastes(
    family: Family, audience: int, attribute: str | None, text_of: Callable[[int], str | None]
) -> Iterator[Effect]:
    """An audience's strongest likings and dislikes. `attribute` is None for tastes in items."""
    is_clear = (family.factors > _CLEAR) | (family.factors < 1 / _CLEAR)
    # A row's circumstance is its audience. Its subject is the key of what is liked, or 0 for none.
    rows = np.flatnonzero(is_clear & (family.circumstances == audience) & (family.subjects != 0))
    rows = rows[np.argsort(family.factors[rows], kind="stable")]
    for row in {*rows[:_MOST_TASTES].tolist(), *rows[-_MOST_TASTES:].tolist()}:
        if text := text_of(int(family.subjects[row])):
            yield Effect(attribute, text, float(family.factors[row]), float(family.events[row]))
