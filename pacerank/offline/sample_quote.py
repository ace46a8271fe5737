"""A quote on the live sample, scaled to the traffic that the job expects."""

import numpy as np

from pacerank.billing.estimates import with_money
from pacerank.delivery.progress import Progress, start_of
from pacerank.delivery.quote import Quote, as_running, proposal_written_out
from pacerank.offline.calendar_quote import SteadyForecast, on_the_calendar, rivalry_of
from pacerank.offline.quote_under_arms import under_arms
from pacerank.offline.rehearsal import rehearsed
from pacerank.pacing.outlook import outlook_of
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.quote import quote
from pacerank.solver.summary import Summary

_PERIODS_REHEARSED = 3  # of older ones the sample holds too little


def quote_on_sample(
    table: Table, given: Plan, memory: Memory, progress: Progress, now: float
) -> Quote:
    """Quote the plan's last commitment for a usual period, or for its whole flight under `traffic`.

    Another flight competes only if it overlaps that span, and then as the forward plan says.
    """
    return under_arms(lambda plan: _quote(table, plan, memory, progress, now), given)


def _quote(table: Table, given: Plan, memory: Memory, progress: Progress, now: float) -> Quote:
    given = as_running(given).seeing(memory.seen.chances)
    plan = proposal_written_out(table, given)
    forecaster = SessionForecaster(plan, memory.history)
    learn(plan, memory, forecaster, now, progress)
    sessions = plan.expected_sessions or 0.0
    if is_known := not sessions or forecaster.knows_a_cycle(now):
        ends = progress.span.end + progress.span.seconds * np.array([0.0, 7.0])
        sessions = float(np.diff(forecaster.forecast(now, progress).if_usual(ends))[0]) / 7
    sessions, span = max(sessions, 1.0), progress.window(plan.commitments[-1])
    if (rivalry := rivalry_of(given, now)) is None:
        return with_money(_quote_evenly(table, given, sessions, span), plan, now)
    start, end = rivalry.span
    forecast = (
        forecaster.forecast(now, progress) if is_known else SteadyForecast(plan, sessions, now)
    )
    progress = progress if start <= now else start_of(plan, start)
    outlook, meters = outlook_of(plan, progress, forecast, end, memory.ratios()), Meters(plan)
    alone = _quote_evenly(table, rivalry.even, sessions, span)
    result = on_the_calendar(alone, meters, compile_pages(table, meters), outlook)
    return with_money(result, plan, now)


def _quote_evenly(table: Table, given: Plan, sessions: float, span: Span) -> Quote:
    """Whatever overlaps `span` competes on all of its days."""
    plan, summary = proposal_written_out(table, given), Summary.of(table)
    meters = Meters(plan)
    periods = [
        np.inf
        if commitment.flight and not commitment.flight.overlap(span)
        else plan.usual_periods_of(commitment)
        for commitment in plan.commitments
    ]
    portion = summary.sessions / sessions / np.array(periods)
    result = quote(compile_pages(table, meters), meters, summary, portion)
    return rehearsed(result, table, given, sessions, _PERIODS_REHEARSED)
