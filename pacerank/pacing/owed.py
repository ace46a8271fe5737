"""What each row still needs, in the predicted units that the solver works in."""

import math
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress
from pacerank.pacing.horizon import Horizon
from pacerank.pacing.observed_ratio import Calibration
from pacerank.pacing.policy import Memory
from pacerank.plan.plan import Plan

# In periods. A floor allows for this much delay even if the events are too few to show it.
_FEARED_DELAY = 0.02


class Owed(NamedTuple):
    """By row. The last four turn predicted sums still to come into the count at the end."""

    need: Floats
    variance: Floats  # of the need, from the chance in observed events
    amount: Floats  # so far, with events on their way
    base: Floats
    ratio: Floats
    base_ratio: Floats


def owed_by(
    plan: Plan, horizon: Horizon, progress: Progress, memory: Memory, ahead: Floats, entry: Floats
) -> Owed:
    """`ahead[r]` is the forecast of row r's base, and `entry[r]` a typical prediction."""
    rows, period = horizon.rows, plan.calendar.seconds
    need = rows.need * horizon.periods
    variance, amount, base = np.zeros((3, len(rows)))
    ratio, base_ratio = np.ones((2, len(rows)))
    for row, index in enumerate(rows.commitment):
        each, sign, per_base = plan.commitments[index], rows.sign[row], rows.per_base[row]
        if horizon.on[row]:
            amount[row], base[row] = progress.count(each).judged(each)
        if each.count != "observed":
            need[row] -= sign * (amount[row] - per_base * base[row])
            continue
        own = memory.calibrations.get(each.account, Calibration()).estimate(entry[row])
        # A floor cannot count on events that come after the deadline; a cap must.
        delays = max(horizon.seconds[row] / period / own.delay, 1e-6) if sign > 0 else math.inf
        in_time = -math.expm1(-delays)
        feared = min(delays, horizon.seconds[row] / period / _FEARED_DELAY) if sign > 0 else delays
        timely = max(0.05, 1 + math.expm1(-feared) / feared)
        met = each.measure == "total" and sign > 0 and amount[row] >= rows.bound[row]
        pending = own.pending * in_time * horizon.on[row]
        amount[row] += pending
        ratio[row] = own.ratio * timely
        if each.measure == "share":
            whole = memory.calibrations.get(f"{each.account}:base", Calibration())
            estimate = whole.estimate(entry[row])
            base[row] += estimate.pending * in_time * horizon.on[row]
            base_ratio[row] = estimate.ratio * timely
        left = need[row] - sign * (amount[row] - per_base * base[row])
        to_come = abs(left + sign * per_base * base_ratio[row] * ahead[row])
        drift = sign * per_base * (base_ratio[row] - ratio[row]) * ahead[row]
        need[row] = (left + drift) / ratio[row]
        chance = own.event * (to_come + pending + own.event) + (own.error * to_come) ** 2
        variance[row] = 0.0 if met else (chance + (pending / 2) ** 2) / ratio[row] ** 2
    return Owed(need, variance, amount, base, ratio, base_ratio)
