"""What each row still needs, in the predicted units that the solver works in."""

import math
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats
from pacerank.delivery.progress import Progress, expected_of
from pacerank.pacing.observed_ratio import Calibration
from pacerank.pacing.policy import Memory
from pacerank.plan.plan import Plan
from pacerank.solver.program import Rows

# In periods. A floor allows for this much delay even if the events are too few to show it.
_FEARED_DELAY = 0.02


class Owed(NamedTuple):
    """By row. `amount` to `base_ratio` turn predicted sums still to come into the count at the end."""

    need: Floats
    variance: Floats  # of the need, from the chance in observed events
    amount: Floats  # so far, with events on their way
    base: Floats
    ratio: Floats
    base_ratio: Floats
    silent: Flags  # its feedback has stopped, so predictions stand in for events


def owed_by(
    plan: Plan, rows: Rows, progress: Progress, memory: Memory, ahead: Floats, entry: Floats
) -> Owed:
    """`ahead[r]` is the forecast of row r's base, and `entry[r]` a typical prediction."""
    period = plan.calendar.seconds
    need = rows.need
    silent = np.zeros(len(rows), dtype=bool)
    variance, amount, base = np.zeros((3, len(rows)))
    ratio, base_ratio = np.ones((2, len(rows)))
    for row, index in enumerate(rows.commitment.tolist()):
        commitment = plan.commitments[index]
        sign = rows.sign[row]
        per_base = rows.per_base[row]
        count = expected_of(commitment, progress.sums)
        amount[row], base[row] = count.judged(commitment)
        if sign > 0 and progress.carried(commitment):
            need[row] = progress.promise(commitment).at_least
        if commitment.count != "observed":
            need[row] -= sign * (amount[row] - per_base * base[row])
            continue
        estimate = memory.calibrations.get(commitment.account, Calibration()).estimate(entry[row])
        seconds = progress.window(commitment).end - progress.now
        silent[row] = estimate.silent
        # A floor cannot count on events that come after the deadline; a cap must. While the feed is
        # silent, predictions stand in for events, and have neither their delay nor their randomness.
        hurried = sign > 0 and not estimate.silent
        delays = max(seconds / period / estimate.delay, 1e-6) if hurried else math.inf
        in_time = -math.expm1(-delays)
        feared = min(delays, seconds / period / _FEARED_DELAY) if hurried else delays
        timely = max(0.05, 1 + math.expm1(-feared) / feared)
        met = commitment.measure == "total" and sign > 0 and amount[row] >= need[row]
        pending = estimate.pending * in_time + estimate.assumed(count.amount, count.observed)
        amount[row] += pending
        ratio[row] = estimate.ratio * timely
        if commitment.measure == "share":
            whole = memory.calibrations.get(f"{commitment.account}:base", Calibration())
            base_estimate = whole.estimate(entry[row])
            base[row] += base_estimate.pending * in_time + base_estimate.assumed(
                count.base, base[row]
            )
            base_ratio[row] = base_estimate.ratio * timely
        left = need[row] - sign * (amount[row] - per_base * base[row])
        to_come = abs(left + sign * per_base * base_ratio[row] * ahead[row])
        drift = sign * per_base * (base_ratio[row] - ratio[row]) * ahead[row]
        need[row] = (left + drift) / ratio[row]
        chance = (
            estimate.event * (to_come + pending + estimate.event) + (estimate.error * to_come) ** 2
        )
        variance[row] = (
            0.0 if met or estimate.silent else (chance + (pending / 2) ** 2) / ratio[row] ** 2
        )
    return Owed(need, variance, amount, base, ratio, base_ratio, silent)
