from pacerank import Plan
from pacerank.delivery.closing import Era, closings
from pacerank.plan.accounts import continued
from pacerank.plan.periods import DAY, Span
from tests.support.cases import FLOOR, NEWS_PLAN

START = 24_000 * DAY


def plan_with_flight(days):
    flight = FLOOR | {"start": START, "end": START + days * DAY}
    return Plan.from_dict(NEWS_PLAN | {"commitments": [flight]})


def test_a_flight_whose_end_is_moved_into_the_past_is_billed_once_up_to_the_edit():
    old = plan_with_flight(days=10)
    edited_at = START + 5 * DAY
    new = continued(old, plan_with_flight(days=2), edited_at)
    eras = [Era(START, old), Era(edited_at, new)]
    windows = closings(eras, START, START + 20 * DAY, periods=lambda *_: [])
    covered = {
        window.span: [list(row.covers or [window.span]) for row in window.results]
        for window in windows
    }
    shortened = Span(START, START + 2 * DAY)
    billed_until = new.commitments[0].booking.billed_until
    assert edited_at <= billed_until < edited_at + 60
    assert covered == {
        shortened: [[shortened]],
        Span(START, START + 10 * DAY): [[Span(shortened.end, billed_until)]],
    }
