"""Hold `replay` to a reference of its own, on the pages that the site has served."""

from pytest import approx

from pacerank import Plan
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import rankings, run_policy, score
from pacerank.offline.timeline import Timeline
from pacerank.parsing import parse_time
from pacerank.sessions.request import Session, decode, encode
from pacerank.sessions.table import TableBuilder
from tests.model.checks.history import expected_rows
from tests.model.checks.pages import check_page
from tests.model.reference import Reference
from tests.model.rules import DAY, is_observed, term_of


def check_replay(plan, pages, policy):
    """Replay draws events of its own, so what is judged by events is not compared."""
    builder = TableBuilder()
    for page in pages:
        builder.add(decode(encode(page.request), Session), page.time)
    table = builder.build()
    timeline = Timeline(table, Plan.from_dict(plan))
    run = run_policy(timeline, policy)

    reference = Reference(plan, pages[0].time)
    for page, served in zip(pages, rankings(timeline, table, run), strict=True):
        reference.advance(page.time)
        check_page(reference, reference.add_page(page.request, served))
    reference.advance(reference.now + 8 * DAY)
    rows = expected_rows(reference)
    expected = {(row.name, row.end): row for row in rows if not is_observed(row.commitment)}

    commitments = {c["name"]: c for c in plan["commitments"]}
    for promise in score(timeline, policy, run, hindsight(timeline)).commitments:
        if "(daily cap)" in promise.name:  # each page has been held to it
            continue
        c = commitments[promise.name.partition("[")[0]]
        term = term_of(c, plan, parse_time(promise.start))
        if row := expected.pop((promise.name, term.end), None):
            assert promise.delivered == approx(row.delivered), (promise, row)
            assert promise.outcome == row.outcome, (promise, row)
            assert promise.outcome is None or promise.at_least == row.at_least, (promise, row)
    assert not any(row.delivered for row in expected.values()), expected
