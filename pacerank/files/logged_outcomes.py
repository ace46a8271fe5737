"""What readers would do with each candidate, judged from a log in which they met only some of them.

An item that was shown got its events at its slot's weight, so

    outcome = events / (views × weight)

For an item that was not shown, the page has no evidence. It gets the outcome that is expected of
it:

    expected = level × prediction
    outcome  = expected × (the item's events + prior) / (the item's expected events + prior)

The item's sums are over the pages that did show it, `level` makes all expected events add up to all
real ones, and `prior` is one event of the usual size. If the log has no predictions, each is taken
to be 1.
"""

from dataclasses import replace

import numpy as np

from pacerank.arrays import Floats, Ints, owners
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.sessions.table import Table


def with_logged_outcomes(
    table: Table, plan: Plan | None, items: Ints, slots: Ints, views: Floats
) -> Table:
    """The table with its logged events turned into outcomes.

    `table.outcomes` are the logged events. By row, `items` has a code for the id, and `slots` is 0
    where the item was not shown. `views` are by page.
    """
    # By row, views × weight. It is 0 where the item was not shown.
    attention = _weights(table, plan, slots) * views[owners(table.starts)]
    outcomes = {
        signal: _outcomes(events, attention, _predictions(table, signal), items)
        for signal, events in table.outcomes.items()
    }
    return replace(table, outcomes=outcomes, attention=attention)


def _weights(table: Table, plan: Plan | None, slots: Ints) -> Floats:
    pages = [plan.page, *plan.surfaces.values()] if plan else [Surface()]
    surfaces = table.shapes(plan)[0] if plan else np.zeros(len(table), int)
    used, places = np.unique(slots, return_inverse=True)
    weights = [[page.weight(slot) if slot else 0.0 for slot in used.tolist()] for page in pages]
    return np.array(weights)[surfaces[owners(table.starts)], places]


def _predictions(table: Table, signal: str) -> Floats:
    """Each item's prediction for the first slot. If any is negative, all are replaced by 1."""
    predictions = table.numbers.get(signal, np.zeros(table.items)).copy()
    if lists := table.lists.get(signal):
        is_listed = (lists.starts >= 0) & (lists.lengths > 0)
        predictions[is_listed] = lists.values[lists.starts[is_listed]]
    return predictions if (predictions >= 0).all() else np.ones(table.items)


def _outcomes(events: Floats, attention: Floats, predictions: Floats, items: Ints) -> Floats:
    is_known = attention > 0
    events = np.where(is_known, events, 0.0)
    if not predictions @ attention:
        predictions = np.ones(len(events))
    outcomes = np.zeros(len(events))
    if total := events.sum():
        expected = predictions * total / (predictions @ attention)
        prior = events @ events / total
        got = np.bincount(items, events)
        due = np.bincount(items, expected * attention)
        outcomes = expected * ((got + prior) / (due + prior))[items]
    return np.divide(events, attention, out=outcomes, where=is_known)
