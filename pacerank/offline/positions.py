"""Estimate the weight of each slot from a click log."""

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.errors import InputError
from pacerank.files.clicks import Clicks

_Z = 1.959964  # for 95% intervals


class Estimate(Struct):
    weight: float
    low: float
    high: float


class SlotEstimate(Struct, omit_defaults=True):
    """`raw` is the paper's RefCTR: the slot's click rate over the first slot's.

    Good items are put on top, so `raw` credits the top slots with their quality. `corrected` divides
    each slot's clicks by the clicks predicted for what it showed.
    """

    slot: int
    impressions: float
    clicks: float
    raw: Estimate
    corrected: Estimate | None = None


class Positions(Struct):
    """`positions` is for the plan: the corrected weights if the log has predictions."""

    positions: list[float]
    corrected: bool
    slots: list[SlotEstimate]


def estimate_positions(log: Clicks) -> Positions:
    def by_slot(values: Floats) -> Floats:
        return np.bincount(log.slots - 1, weights=values).astype(float)

    impressions, clicks = by_slot(log.impressions), by_slot(log.clicks)
    if not impressions.all():
        raise InputError(f"slot {np.argmin(impressions > 0) + 1} is never shown in this log")
    if not clicks[0]:
        raise InputError("slot 1 has no clicks, so there is nothing to compare the others with")
    raw = _relative(clicks, impressions, impressions)
    corrected = None
    if log.predictions is not None:
        expected = by_slot(log.predictions * log.impressions)
        if not expected.all():
            raise InputError(f"every prediction in slot {np.argmin(expected > 0) + 1} is 0")
        corrected = _relative(clicks, expected, impressions)
    slots = [
        SlotEstimate(
            n + 1,
            float(impressions[n]),
            float(clicks[n]),
            raw[n],
            (corrected and corrected[n]) or None,
        )
        for n in range(len(raw))
    ]
    return Positions([each.weight for each in corrected or raw], corrected is not None, slots)


def _relative(clicks: Floats, chances: Floats, impressions: Floats) -> list[Estimate]:
    """Each rate over the first, with Katz's interval for a ratio of proportions."""
    rates, padded = clicks / chances, (clicks + 0.5) / chances
    variance = np.maximum(0.0, 1 / (clicks + 0.5) - 1 / (impressions + 0.5))
    spread = np.exp(_Z * np.sqrt(variance + variance[0]))
    spread[0] = 1.0
    weights, centres = rates / rates[0], padded / padded[0]
    lows, highs = np.minimum(weights, centres / spread), np.maximum(weights, centres * spread)
    return [Estimate(*each) for each in zip(weights.tolist(), lows.tolist(), highs.tolist())]
