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

# A floor assumes that its events come with a mean delay of at least this share of a period, even if
# too few have come to show any delay.
_FEARED_DELAY = 0.02


class Owed(NamedTuple):
    """What each row still needs, and how to turn predicted sums still to come into its final count.

        final amount = amount + ratio × the predicted amount to come

    `base` and `base_ratio` do the same for what a share divides by.
    """

    need: Floats  # the least that sign × (amount − per_base × base) of the sessions left may be
    variance: Floats  # the variance of the need, since observed events come by chance
    amount: Floats  # what it has so far, including events that are on their way
    base: Floats
    ratio: Floats
    base_ratio: Floats
    silent: Flags  # its feedback has stopped, so predictions stand in for events


def owed_by(
    plan: Plan, rows: Rows, progress: Progress, memory: Memory, ahead: Floats, entry: Floats
) -> Owed:
    """Work out what each row is owed.

    `ahead[r]` is the base that row r is forecast to get, and `entry[r]` is a typical item's
    prediction.
    """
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
        # Under `carry_over`, a floor also owes what the period before fell short by.
        if sign > 0 and progress.carried(commitment):
            need[row] = progress.promise(commitment).at_least
        if commitment.count != "observed":
            need[row] -= sign * (amount[row] - per_base * base[row])
            continue
        estimate = memory.calibrations.get(commitment.account, Calibration()).estimate(entry[row])
        seconds = progress.window(commitment).end - progress.now
        silent[row] = estimate.silent
        # A floor cannot count on events that come after the deadline, but a cap must allow for
        # them. While the feed is silent, predictions stand in for events, with no delay and no
        # randomness.
        delays_left = math.inf  # the time left, in mean delays
        feared_delays_left = math.inf
        if sign > 0 and not estimate.silent:
            delays_left = max(seconds / period / estimate.delay, 1e-6)
            feared_delays_left = min(delays_left, seconds / period / _FEARED_DELAY)
        # Delays are taken to be exponential. With d mean delays left, 1 − exp(−d) of the events on
        # their way come in time, and 1 − (1 − exp(−d)) / d of those of the pages to come.
        pending_in_time = -math.expm1(-delays_left)
        share_in_time = max(0.05, 1 + math.expm1(-feared_delays_left) / feared_delays_left)
        met = commitment.measure == "total" and sign > 0 and amount[row] >= need[row]
        # The events that a silent feed has probably kept back.
        withheld = estimate.assumed(count.amount, count.observed)
        pending = estimate.pending * pending_in_time + withheld
        amount[row] += pending
        ratio[row] = estimate.ratio * share_in_time
        # A share's base has a calibration of its own, of events against predictions.
        if commitment.measure == "share":
            base_calibration = memory.calibrations.get(f"{commitment.account}:base", Calibration())
            base_estimate = base_calibration.estimate(entry[row])
            base_withheld = base_estimate.assumed(count.base, base[row])
            base[row] += base_estimate.pending * pending_in_time + base_withheld
            base_ratio[row] = base_estimate.ratio * share_in_time
        left = need[row] - sign * (amount[row] - per_base * base[row])
        to_come = abs(left + sign * per_base * base_ratio[row] * ahead[row])
        # A share's amount and base may turn into events at different ratios. This is the
        # difference.
        drift = sign * per_base * (base_ratio[row] - ratio[row]) * ahead[row]
        need[row] = (left + drift) / ratio[row]
        # The variance is the chance in the events, each of the size `estimate.event`, plus the
        # error of the ratio. The events on their way are also taken to be unsure by half.
        event_variance = (
            estimate.event * (to_come + pending + estimate.event) + (estimate.error * to_come) ** 2
        )
        if not (met or estimate.silent):
            variance[row] = (event_variance + (pending / 2) ** 2) / ratio[row] ** 2
    return Owed(need, variance, amount, base, ratio, base_ratio, silent)
