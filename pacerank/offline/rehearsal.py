"""What pacing would really pay for a proposed commitment, found by running the policy."""

import math
from dataclasses import replace

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to

from pacerank.arrays import Floats
from pacerank.delivery.quote import Quote
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.plan.traffic import KnownSpan, KnownTraffic
from pacerank.sessions.table import Table

_MOST_SESSIONS = 100_000  # the most that are replayed
_PERIODS_AHEAD = 6  # the cost's range is for the mean of this many coming periods
# The prior on the relative spread of a period's cost, and how many periods it weighs as.
_USUAL_SPREAD = 0.6
_PERIODS_ASSUMED = 2
_LASTING = 0.3  # the variance of a shift that lasts about a week, relative to that between periods
_WIDEST = 3.0  # the most error that is reported, in logarithms
# A first or last period with less than this share of the usual sessions is dropped.
_WHOLE_PERIOD = 0.7


def rehearsed(quote: Quote, table: Table, plan: Plan, sessions: float, most_periods: int) -> Quote:
    """Add `expected_cost` and its range to the quote for the plan's last commitment.

    The table's last periods are replayed with the commitment and without it. A real period has
    `sessions`, and the bounds are scaled from that to the size of the table.
    """
    proposed = plan.commitments[-1]
    table, periods = _last_periods(table, plan, most_periods)
    scale = len(table) / max(1, len(periods)) / sessions
    whole = Span(periods[0].start, periods[-1].end) if periods else None
    fitted = tuple(_fitted(commitment, plan, scale, whole) for commitment in plan.commitments)
    expected = plan.expected_sessions and sessions * scale
    replay_plan = replace(
        plan, expected_sessions=expected, learn={}, traffic=_ending(plan, table, whole)
    )
    booked = tuple(other for other in fitted[:-1] if other.cap_of != proposed.name)
    timeline = Timeline(table, replace(replay_plan, commitments=fitted))
    without = Timeline(table, replace(replay_plan, commitments=booked))
    earned_without = _earned(without, plan.pricing.policy if booked else "none")
    given_up = earned_without - _earned(timeline, plan.pricing.policy)
    cost = float(given_up.sum()) / len(table) * sessions * plan.usual_periods_of(proposed)
    quote.expected_cost = max(cost, quote.cost if quote.state == "reachable" else 0.0)
    spread = math.exp(_error_of(given_up))
    quote.expected_cost_range = quote.expected_cost / spread, quote.expected_cost * spread
    return quote


def _ending(plan: Plan, table: Table, whole: Span | None) -> KnownTraffic:
    """The plan's `traffic`, with none expected after the log ends.

    Otherwise the policy would be surprised by an early end that a real period will not have.
    """
    if whole is None or table.times is None:
        return plan.traffic
    return KnownTraffic(
        (*plan.traffic.entries, KnownSpan(Span(table.times.max() + 1e-3, whole.end + 1), 0.0))
    )


def _earned(timeline: Timeline, policy: str) -> Floats:
    """The objective that a policy earns in each period."""
    earned = dict.fromkeys(timeline.periods, 0.0)
    for step in run_policy(timeline, policy).steps:
        earned[timeline.stretches[step.stretch].period] += step.totals[OBJECTIVE]
    return np.array(list(earned.values()))


def _error_of(costs: Floats) -> float:
    """The error of the mean cost, in logarithms, as a forecast of the next periods.

    The true mean is further off than this, on one side or the other, one time in five.

    A few periods say little of their own spread, so a usual spread is weighed in. Neighbouring
    periods are alike, so the mean of these and the mean of the next each have an error that does
    not average out.
    """
    relative = costs / costs.mean() - 1 if costs.mean() > 0 else np.zeros(len(costs))
    freedom = len(costs) - 1 + _PERIODS_ASSUMED
    variance = (relative @ relative + _PERIODS_ASSUMED * _USUAL_SPREAD**2) / freedom
    width = scipy.special.stdtrit(freedom, 0.9)
    error = math.sqrt(variance * (1 / len(costs) + 1 / _PERIODS_AHEAD + 2 * _LASTING))
    return float(min(_WIDEST, width * error))


def _last_periods(table: Table, plan: Plan, most: int) -> tuple[Table, list[Span]]:
    """Sessions of equal weight from the table's last whole periods, and those periods.

    A table that spans no more than about one period loses its times, and no periods are returned.
    """
    times = table.times
    calendar = plan.calendar
    periods = list[Span]()
    chosen = np.arange(len(table)) if times is None else np.argsort(times, kind="stable")
    if times is not None and np.ptp(times) > 1.1 * calendar.seconds:
        periods = [calendar.period_at(times.max())]
        while len(periods) <= most and periods[0].start > times.min():
            periods.insert(0, calendar.period_at(periods[0].start - 1e-3))
        starts = [period.start for period in periods]
        counts, _ = np.histogram(times, [*starts, np.inf], weights=table.weights)
        usual = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
        cut = counts < _WHOLE_PERIOD * usual  # the table may cover only part of these
        periods = periods[int(cut[0]) : len(periods) - int(cut[-1])][-most:]
        chosen = chosen[(periods[0].start <= times[chosen]) & (times[chosen] < periods[-1].end)]
    sums = np.cumsum(np.ones(len(chosen)) if table.weights is None else table.weights[chosen])
    count = min(len(chosen), _MOST_SESSIONS)
    table = table.take(chosen[np.searchsorted(sums, (np.arange(count) + 0.5) * sums[-1] / count)])
    return replace(table, weights=None, times=table.times if periods else None), periods


def _fitted(commitment: Commitment, plan: Plan, scale: float, whole: Span | None) -> Commitment:
    """The commitment, scaled to the sessions that are replayed.

    One that lasts longer than a period becomes a flight over the `whole` replay. It counts
    predictions and not events, unless it counts what is seen and some slots may go unseen.
    """
    commitment = replace(commitment, carry_over=False)
    if not commitment.counts_seen or plan.sees_all:
        commitment = replace(commitment, count="predicted")
    periods = commitment.periods_in(plan.calendar)
    scale = scale / plan.busyness_of(commitment)
    if commitment.whole_flight or periods > 1:
        scale *= (whole.seconds / plan.calendar.seconds if whole else 1.0) / periods
        commitment = replace(commitment, calendar=None, flight=whole)
    else:
        commitment = replace(commitment, flight=None)
    if commitment.measure != "total":
        return commitment
    at_least, at_most = (
        bound and bound * scale for bound in (commitment.at_least, commitment.at_most)
    )
    return replace(commitment, at_least=at_least, at_most=at_most)
