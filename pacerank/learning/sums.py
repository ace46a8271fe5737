"""What workers tell the learner: sums over the pages that they ranked and the events counted."""

from typing import Any, TypeAlias

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pacerank.arrays import Floats
from pacerank.learning.circumstances import CircumstanceSums

Keys: TypeAlias = NDArray[np.uint64]
Singles: TypeAlias = NDArray[np.float32]

# The columns of a row of showings: their number; the sum of their slots' weights; and, over those
# that had a prediction, the sum of the weights, of weight × ln(prediction), and of weight ×
# prediction.
SHOWINGS, WEIGHT, PREDICTED_WEIGHT, LOG_SUM, PREDICTED = range(5)
# The columns of a row of events: their number; the sum of their values; the mean logarithm of their
# predictions; and the mean time of their pages. That logarithm is minus infinity if there was no
# prediction, and NaN if the prediction is not known.
EVENTS, VALUE, LOG_SENT, PAGE_TIME = range(4)


class Rows(Struct, array_like=True):
    """A table of numbers, with the key of an item for each row."""

    keys: Keys
    columns: Floats  # [row, column]

    @staticmethod
    def none(width: int) -> "Rows":
        return Rows(np.zeros(0, np.uint64), np.zeros((0, width)))

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        keys, columns = zip(*((rows.keys, rows.columns) for rows in parts))
        return Rows(np.concatenate(keys), np.concatenate(columns))

    def summed(self) -> "Rows":
        """These rows added up, so that each key has one."""
        keys, places = np.unique(self.keys, return_inverse=True)
        return Rows(keys, sums_by(places, self.columns, len(keys)))


class Newcomers(Struct, array_like=True):
    """The candidates that a worker describes in full.

    They are those that it did not know, or knew with other attributes, and all the candidates of
    one page in each batch. `values[item, n]` is the key of an item's value of the attribute
    `by[n]`, or 0 if it has none. By signal, `sent` has their predictions, which a worker of an
    earlier release leaves out.
    """

    ids: list[str]
    keys: Keys
    by: list[str]
    values: Keys
    sent: dict[str, Floats] = {}


class Impressions(Struct):
    """Each row sums impressions of one item that came with about the same delay.

    `page_times` are the mean times of their pages. `weights` are their slots' weights, given that
    the slot was seen. By signal, `predictions` has the columns of showings from `PREDICTED_WEIGHT`
    on. Those are NaN where no receipt gave the prediction.
    """

    keys: Keys
    counts: Floats
    weights: Floats
    page_times: Floats
    predictions: dict[str, Floats]


class SurfaceSums(Struct):
    """What one batch says of one surface.

    `ranked` has one column, the weights of the slots that an item was given. `events` counts the
    events that are known to be from this surface, for the signal that has the most.
    """

    ranked: Rows
    impressions: Impressions
    events: float


class Sums(Struct):
    """One worker's batch. On its `pages` pages, the item `offered[n]` was a candidate
    `offers[n]` times.

    `shown` and `events` are by signal, and `shown` has all that was ranked, seen or not. `surfaces`
    is None from a worker of an earlier release, which sends no impressions. `unplaced` counts the
    events whose surface is not known, for the signal that has the most.

    `circumstances` has the sums by the values of `varying` and `when`, if the plan learns from
    those.
    """

    time: float
    pages: float
    offered: Keys
    offers: Singles
    newcomers: Newcomers
    shown: dict[str, Rows]
    events: dict[str, Rows]
    surfaces: dict[str, SurfaceSums] | None = None
    unplaced: float = 0.0
    circumstances: CircumstanceSums | None = None


def sums_by(places: Any, columns: Floats, size: int) -> Floats:
    """Add the rows of `columns` up into `size` rows. Row n goes into row `places[n]`."""
    sums = np.zeros((size, columns.shape[1]))
    for number, column in enumerate(columns.T):
        sums[:, number] = np.bincount(places, column, size)
    return sums


def shown_rows(keys: Keys, weights: Floats, sent: Floats, views: Floats) -> Rows:
    """Sum single showings by item. A prediction of 0 means none, and a negative one is left out.

    A showing on a cached page counts as many times as the page may have `views`, since each view
    may have an event.
    """
    columns = np.column_stack([views, weights, prediction_columns(weights, sent)])
    return Rows(keys[sent >= 0], columns[sent >= 0]).summed()


def prediction_columns(weights: Floats, sent: Floats) -> Floats:
    """The columns of showings from `PREDICTED_WEIGHT` on."""
    predicted = weights * (sent > 0)
    logs = np.log(np.where(sent > 0, sent, 1))
    return np.column_stack([predicted, predicted * logs, predicted * sent])


def impression_rows(
    keys: Keys, weights: Floats, sent: dict[str, Floats], page_times: Floats, now: float
) -> Impressions:
    """Sum single impressions. A prediction is NaN if it is not known."""
    kind = np.zeros(len(keys), np.uint64)
    for predictions in sent.values():
        kind += np.isnan(predictions)
    # `kind` counts the unknown predictions. The factor 16 puts the delay's class in other bits.
    groups = keys ^ (16 * _lateness(page_times, now) + kind)
    _, first, places = np.unique(groups, return_index=True, return_inverse=True)
    columns = np.column_stack([np.ones(len(keys)), weights, now - page_times])
    counts, summed_weights, delays = sums_by(places, columns, len(first)).T
    by_signal = {}
    for signal, predictions in sent.items():
        columns = prediction_columns(weights, predictions)
        columns[np.isnan(predictions)] = np.nan
        by_signal[signal] = sums_by(places, columns, len(first))
    return Impressions(keys[first], counts, summed_weights, now - delays / counts, by_signal)


def event_rows(
    keys: Keys, counts: Floats, values: Floats, log_sent: Floats, page_times: Floats, now: float
) -> Rows:
    """Sum single events into rows.

    Those of one item share a row if they came with about the same delay, and their predictions are
    all known, all unknown or all absent.

    A *rise* is a repeat that raises the value of an event that has counted already, under `repeats:
    largest`. Its count is under 1, since it is only part of an event. Rises are kept apart by size
    too. Otherwise the learner would see only their mean, and would take too small a value for that
    of one typical event.
    """
    lateness = _lateness(page_times, now)
    kind = np.where(np.isnan(log_sent), 0, 1 + np.isinf(log_sent)).astype(np.uint64)
    _, doublings = np.frexp(values / counts)
    size = np.where(counts < 1, 1 + doublings % 64, 0).astype(np.uint64)
    # The factors put `kind` in bits 0 and 1, `lateness` in bits 2 to 7, and `size` above them.
    groups = keys ^ (256 * size + 4 * lateness + kind)
    _, first, places = np.unique(groups, return_index=True, return_inverse=True)
    columns = np.column_stack([counts, values, counts * log_sent, counts * page_times])
    sums = sums_by(places, columns, len(first))
    sums[:, LOG_SENT:] /= sums[:, :1]
    return Rows(keys[first], sums)


def _lateness(page_times: Floats, now: float) -> NDArray[np.uint64]:
    """Each delay's class, which is about its logarithm to base 2, in seconds."""
    return np.asarray(np.log2(1 + np.maximum(0.0, now - page_times)).astype(np.uint64))
