"""Estimate the weight of each slot from a click log."""

import math

import numpy as np
from msgspec import Struct, structs

from pacerank.arrays import Floats
from pacerank.errors import InputError
from pacerank.files.clicks import Clicks
from pacerank.offline.position_errors import errors_of

_PRECISION = 1.25  # a weight is worth using once it is known to within this factor


class Estimate(Struct):
    """A slot's weight, with its 95% interval."""

    weight: float
    low: float
    high: float


class SlotEstimate(Struct, omit_defaults=True):
    """`raw` is the slot's click rate over the first slot's, which is known as RefCTR.

    Good items are put on top, so `raw` credits the top slots with their quality. `corrected` divides
    each slot's clicks by the clicks predicted for what it showed. A slot that is `shuffled` counts only
    the rows whose item chance put there, so neither has that bias.
    """

    slot: int
    impressions: float
    clicks: float
    raw: Estimate
    corrected: Estimate | None = None
    shuffled: bool = False


class Positions(Struct, omit_defaults=True):
    """`positions` is for the plan: the corrected weights if the log has predictions.

    Unless the log has `enough` clicks, those weights are mostly noise, and `warning` says so.
    Of a page log they are those of the plan's own page, or else of the busiest `surface`. The other
    `surfaces` follow, and `unknown` says why any has no weights.
    """

    positions: list[float]
    corrected: bool
    slots: list[SlotEstimate]
    enough: bool
    clicks_needed: int
    warning: str | None
    surface: str | None = None
    surfaces: "dict[str, Positions]" = {}
    unknown: dict[str, str] = {}


def estimate_positions(log: Clicks) -> Positions:
    if log.surfaces is None:
        return _of_one_surface(log)
    counts = np.bincount(log.surfaces)
    names = log.surface_names
    found = {}
    unknown = {}
    for code in sorted(np.flatnonzero(counts), key=lambda code: (names[code] != "", -counts[code])):
        try:
            found[names[code]] = _of_one_surface(log.take(log.surfaces == code))
        except InputError as error:
            unknown[names[code]] = str(error)
    if not found:
        raise InputError(next(iter(unknown.values())))
    first = next(iter(found))
    result = found.pop(first)
    return structs.replace(result, surface=first or None, surfaces=found, unknown=unknown)


def _shuffled_rows(log: Clicks) -> Clicks:
    """The rows whose items were placed at random, if the log marks those.

    A slot with no such rows, such as one that is always pinned, keeps all the rows that it has.
    """
    if log.shuffled is None:
        return log
    return log.take(log.shuffled | ~np.isin(log.slots, log.slots[log.shuffled]))


def _of_one_surface(log: Clicks) -> Positions:
    log = _shuffled_rows(log)

    def by_slot(values: Floats) -> Floats:
        return np.bincount(log.slots - 1, weights=values).astype(float)

    impressions = by_slot(log.impressions)
    clicks = by_slot(log.clicks)
    if not impressions.all():
        raise InputError(f"slot {np.argmin(impressions > 0) + 1} is never shown in this log")
    if not clicks[0]:
        raise InputError("slot 1 has no clicks, so there is nothing to compare the others with")
    shuffled = np.zeros(len(clicks), bool)
    if log.shuffled is not None:
        shuffled[log.slots[log.shuffled] - 1] = True

    def errors_by(chances: Floats) -> Floats:
        """Each slot's error. Two shuffled slots got their items at random, so between those no
        error comes from the rows of one item being alike.
        """
        readers = [] if log.readers is None else [log.readers]
        items = [] if log.items is None or shuffled.all() else [log.items]
        errors = errors_of(log, chances, readers + items)
        if items and shuffled[0]:
            errors[shuffled] = errors_of(log, chances, readers)[shuffled]
        return errors

    errors = errors_by(log.impressions)
    raw = _relative(clicks, impressions, errors)
    corrected = None
    if log.predictions is not None:
        expected = by_slot(log.predictions * log.impressions)
        if not expected.all():
            raise InputError(f"every prediction in slot {np.argmin(expected > 0) + 1} is 0")
        errors = errors_by(log.predictions * log.impressions)
        corrected = _relative(clicks, expected, errors)
    slots = [
        SlotEstimate(
            index + 1,
            float(impressions[index]),
            float(clicks[index]),
            raw[index],
            (corrected and corrected[index]) or None,
            bool(shuffled[index]),
        )
        for index in range(len(raw))
    ]
    # An error is half the 95% interval of a weight's logarithm. It shrinks as 1 / √clicks.
    widest = float(errors.max())
    needed = float(f"{clicks.sum() * (widest / math.log(_PRECISION)) ** 2:.2g}")
    warning = None
    if widest > math.log(_PRECISION):
        warning = (
            f"{clicks.sum():,.0f} clicks are too few to tell these slots apart. It takes about {needed:,.0f} "
            f"to know each weight to within {_PRECISION - 1:.0%}. Until then, use the default weights."
        )
    weights = [estimate.weight for estimate in corrected or raw]
    return Positions(weights, corrected is not None, slots, warning is None, int(needed), warning)


def _relative(clicks: Floats, chances: Floats, errors: Floats) -> list[Estimate]:
    """Each slot's rate divided by the first slot's, with its interval.

    The interval adds half a click to each slot, so that a slot with no clicks has one too.

    `chances` are what the clicks are divided by: impressions, or predicted clicks.
    """
    rates = clicks / chances
    padded = (clicks + 0.5) / chances
    spread = np.exp(errors)
    weights = rates / rates[0]
    centres = padded / padded[0]
    lows = np.minimum(weights, centres / spread)
    highs = np.maximum(weights, centres * spread)
    return [Estimate(*row) for row in zip(weights.tolist(), lows.tolist(), highs.tolist())]
