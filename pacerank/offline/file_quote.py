"""A quote on a file of sessions."""

from dataclasses import replace

from pacerank.billing.estimates import with_money
from pacerank.delivery.progress import start_of
from pacerank.delivery.quote import Quote, as_running, proposal_written_out
from pacerank.offline.calendar_quote import SteadyForecast, on_the_calendar, rivalry_of
from pacerank.offline.quote_under_arms import under_arms
from pacerank.offline.rehearsal import rehearsed
from pacerank.pacing.outlook import outlook_of
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.quote import quote
from pacerank.solver.summary import Summary, with_volume

_PERIODS_REHEARSED = 31


def quote_on_file(table: Table, given: Plan) -> Quote:
    """Quote the plan's last commitment.

    If the file is not from its days, as for most deals not yet signed, the file stands for each of them.
    """
    return under_arms(lambda plan: _quote(table, plan), given)


def _quote(table: Table, given: Plan) -> Quote:
    given, summary = with_volume(as_running(given), table), Summary.of(table)
    plan = proposal_written_out(table, given)
    timed = table.times is not None and bool(summary.portions(given)[-1])
    if timed or (rivalry := rivalry_of(given)) is None:
        return with_money(_quote_evenly(table, given, summary, timed), plan)
    start, end = rivalry.span
    forecast = SteadyForecast(plan, plan.expected_sessions or summary.sessions, start)
    outlook, meters = outlook_of(plan, start_of(plan, start), forecast, end, {}), Meters(plan)
    alone = _quote_evenly(table, rivalry.even, summary, timed)
    return with_money(on_the_calendar(alone, meters, compile_pages(table, meters), outlook), plan)


def _quote_evenly(table: Table, given: Plan, summary: Summary, timed: bool) -> Quote:
    plan = proposal_written_out(table, given)
    meters, span = Meters(plan), plan.commitments[-1].flight
    portion = (summary if timed else replace(summary, times=None)).portions(plan)
    if not timed:
        portion *= [not (span and c.flight) or c.flight.overlap(span) > 0 for c in plan.commitments]
    result = quote(compile_pages(table, meters, timed), meters, summary, portion)
    sessions = plan.expected_sessions or summary.sessions
    return rehearsed(result, table, given, sessions, _PERIODS_REHEARSED)
