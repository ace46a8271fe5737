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

_MOST_SESSIONS = 100_000
_PERIODS_AHEAD = 6
# The prior on the relative spread of a period's cost, and how many periods it weighs as.
_USUAL_SPREAD = 0.6
_PERIODS_ASSUMED = 2
_LASTING = 0.3  # the variance of a level that lasts for a week or so, over that between periods
_WIDEST = 3.0
_WHOLE_PERIOD = 0.7  # of the usual sessions


def rehearsed(quote: Quote, table: Table, plan: Plan, sessions: float, most_periods: int) -> Quote:
    """The quote for the plan's last commitment, with `expected_cost` and its range.

    A real period has `sessions`. The table's last periods are replayed with the commitment and
    without, under bounds that are scaled to the table.
    """
    proposed = plan.commitments[-1]
    table, periods = _last_periods(table, plan, most_periods)
    scale = len(table) / max(1, len(periods)) / sessions
    whole = Span(periods[0].start, periods[-1].end) if periods else None
    fitted = tuple(_fitted(commitment, plan, scale, whole) for commitment in plan.commitments)
    expected = plan.expected_sessions and sessions * scale
    stage = replace(plan, expected_sessions=expected, learn={}, traffic=_ending(plan, table, whole))
    booked = tuple(other for other in fitted[:-1] if other.cap_of != proposed.name)
    timeline = Timeline(table, replace(stage, commitments=fitted))
    without = Timeline(table, replace(stage, commitments=booked))
    before = _earned(without, plan.pricing.policy if booked else "none")
    given_up = before - _earned(timeline, plan.pricing.policy)
    cost = float(given_up.sum()) / len(table) * sessions * plan.usual_periods_of(proposed)
    quote.expected_cost = max(cost, quote.cost if quote.state == "reachable" else 0.0)
    spread = math.exp(_error_of(given_up))
    quote.expected_cost_range = quote.expected_cost / spread, quote.expected_cost * spread
    return quote


def _ending(plan: Plan, table: Table, whole: Span | None) -> KnownTraffic:
    """The policy is told that the log ends, since the real period will not end early."""
    if whole is None or table.times is None:
        return plan.traffic
    return KnownTraffic(
        (*plan.traffic.entries, KnownSpan(Span(table.times.max() + 1e-3, whole.end + 1), 0.0))
    )


def _earned(timeline: Timeline, policy: str) -> Floats:
    """The objective, by period."""
    earned = dict.fromkeys(timeline.periods, 0.0)
    for step in run_policy(timeline, policy).steps:
        earned[timeline.stretches[step.stretch].period] += step.totals[OBJECTIVE]
    return np.array(list(earned.values()))


def _error_of(costs: Floats) -> float:
    """How far, in logs, the mean cost of the next periods may be from that of these, four times in five.

    A few periods say little of their own spread, so a usual one counts beside them. Neighbouring periods
    are alike, so the mean of these and the mean of the next each have an error that does not average out.
    """
    relative = costs / costs.mean() - 1 if costs.mean() > 0 else np.zeros(len(costs))
    freedom = len(costs) - 1 + _PERIODS_ASSUMED
    variance = (relative @ relative + _PERIODS_ASSUMED * _USUAL_SPREAD**2) / freedom
    width = scipy.special.stdtrit(freedom, 0.9)
    error = math.sqrt(variance * (1 / len(costs) + 1 / _PERIODS_AHEAD + 2 * _LASTING))
    return float(min(_WIDEST, width * error))


def _last_periods(table: Table, plan: Plan, most: int) -> tuple[Table, list[Span]]:
    """Sessions of equal weight, from whole periods. If there are too few of those, without times."""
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
        cut = counts < _WHOLE_PERIOD * usual  # an end of the table that stops short
        periods = periods[int(cut[0]) : len(periods) - int(cut[-1])][-most:]
        chosen = chosen[(periods[0].start <= times[chosen]) & (times[chosen] < periods[-1].end)]
    sums = np.cumsum(np.ones(len(chosen)) if table.weights is None else table.weights[chosen])
    count = min(len(chosen), _MOST_SESSIONS)
    table = table.take(chosen[np.searchsorted(sums, (np.arange(count) + 0.5) * sums[-1] / count)])
    return replace(table, weights=None, times=table.times if periods else None), periods


def _fitted(commitment: Commitment, plan: Plan, scale: float, whole: Span | None) -> Commitment:
    """The commitment for these sessions. One that outlasts a period spans them all.

    It goes by predictions, unless it goes by what is seen and some slots are not.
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
