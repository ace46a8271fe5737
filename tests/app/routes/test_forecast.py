import uuid

import pytest

from pacerank.parsing import parse_time
from tests.support.cases import FLOOR, NEWS_PLAN, news, put_plan
from tests.support.site import Clock, Site

WEEK = {"start": "2036-03-10", "end": "2036-03-17"}
SHARE = FLOOR | WEEK | {"signal": "exposure", "measure": "share", "at_least": 0.45}
OTHER = {"name": "b", "where": {"publisher": "B"}}


@pytest.fixture(scope="module")
def after_two_days(tmp_path_factory, shared_redis):
    """A site that has had 300 sessions a day for two days, and it is noon."""
    clock = Clock(parse_time("2036-03-05T12:00Z"))
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        service = site.worker(NEWS_PLAN | {"commitments": []}, clock)
        job = site.pricing(clock)
        for number, request in enumerate(news(600), 1):
            service.rank(request)
            clock.now += 288
            if number % 25 == 0:
                service.get("status")
                job.tick(force=True)
        yield service


@pytest.fixture
def served(after_two_days):
    put_plan(after_two_days)
    return after_two_days


@pytest.mark.parametrize(
    ("commitments", "words"),
    [
        (
            [SHARE, SHARE | OTHER | {"at_least": 0.6}],
            '"a", "b" are overbooked from 2036-03-10 to 2036-03-16',
        ),
        ([SHARE, SHARE | OTHER | {"at_least": 0.6, "start": None, "end": None}], "add up to 105%"),
        (
            [SHARE, SHARE | OTHER | {"at_least": 0.6, "start": "2036-03-15", "end": "2036-03-22"}],
            None,
        ),
        ([SHARE, SHARE | {"name": "b", "at_least": 0.6}], None),
        ([FLOOR | {"start": "2035-06-01", "end": "2035-06-08"}], "ended on 2035-06-08"),
    ],
)
def test_an_edit_is_warned_of_dates_and_shares_before_any_traffic(site, commitments, words):
    service = site.worker(NEWS_PLAN | {"commitments": []}, Clock(parse_time("2036-03-07")))
    warnings = put_plan(service, *commitments)["warnings"]
    skipped = [text for text in warnings if "could not be checked against the traffic" in text]
    assert len(skipped) == ("ended" not in str(words))
    assert words in warnings[0] if words else warnings == skipped
    assert service.admin.get("/admin/forecast").status_code == 409


@pytest.mark.long
def test_the_forecast_and_the_warnings_of_an_edit_agree(served):
    first = FLOOR | WEEK | {"at_least": 230}
    closed = {"start": "2036-03-09", "end": "2036-03-10", "factor": 0}
    assert not put_plan(served, first, traffic=[closed])["warnings"]
    days = served.get("forecast?days=10")["days"]
    assert [day["sessions"] for day in days] == pytest.approx([150, 300, 0, *[300] * 7], rel=0.1)
    planned = [entry for day in days for entry in day["commitments"]]
    assert len(planned) == 7 and sum(entry["planned"] for entry in planned) == pytest.approx(
        230, rel=0.03
    )
    assert all(entry["planned"] < entry["most"] and not entry["short"] for entry in planned)

    march = first | OTHER | {"start": "2036-03-20", "end": "2036-03-27", "at_least": 250}
    assert not put_plan(served, first, march)["warnings"]
    warnings = put_plan(served, first, march | WEEK)["warnings"]
    unlikely = [
        text for text in warnings if "unlikely to be kept from 2036-03-10 to 2036-03-16" in text
    ]
    assert unlikely and all("It competes with" in text for text in unlikely)
    calendar = served.get("forecast")
    assert [text.split(":")[0] for text in calendar["warnings"]] == [unlikely[0].split(":")[0]]
    assert unlikely[0].endswith(calendar["basis"])
    assert not put_plan(served, first, march | WEEK, max_cost=None, bad_items="skip")["warnings"]


@pytest.mark.long
def test_a_quote_sees_the_known_days_of_its_own_flight_and_no_others(served):
    def most(proposal, *traffic):
        put_plan(served, traffic=list(traffic))
        return served.admin.post("/admin/quote", json=proposal).json()["most"]

    later = FLOOR | {"start": "2036-04-10", "end": "2036-04-14", "at_least": 10}
    closed = {"start": "2036-04-10", "end": "2036-04-12", "factor": 0}
    usual = most(later)
    assert most(later, closed) == pytest.approx(usual / 2, rel=0.01)
    assert most(later, WEEK | {"factor": 3}) == pytest.approx(usual, rel=0.01)
    assert most(later, closed | {"end": "2036-04-20"}) == pytest.approx(0, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("rival_ends", "state"), [(11, "reachable"), (16, "unreachable")])
def test_a_quote_beside_a_rival_on_other_days_agrees_with_the_booking(served, rival_ends, state):
    proposal = FLOOR | WEEK | {"at_least": 230}
    days = {"start": "2036-03-08", "end": f"2036-03-{rival_ends}"}
    rival = proposal | OTHER | days | {"at_least": 35 * (rival_ends - 8)}
    put_plan(served, rival)
    quote = served.admin.post("/admin/quote", json=proposal).raise_for_status().json()
    assert quote["state"] == state and (state == "reachable" or quote["chance"] < 0.5)
    assert bool(put_plan(served, rival, proposal)["warnings"]) == (state == "unreachable")


@pytest.mark.long
def test_a_groups_free_supply_falls_with_bookings_of_its_own_items_and_of_rivals(served):
    def week(*commitments):
        put_plan(served, *commitments)
        days = served.get('forecast?days=10&signal=click&where={"publisher": "A"}')["days"]
        assert days[1]["group"]["booked"] == 0
        return [sum(day["group"][key] for day in days[3:]) for key in ("booked", "free")]

    _, free = week()
    most = served.admin.post("/admin/quote", json=FLOOR | WEEK).json()["most"]
    assert free == pytest.approx(most, rel=0.05)
    assert week(FLOOR | WEEK | {"at_least": 100}) == pytest.approx([100, free - 100], rel=0.02)
    booked, beside = week(FLOOR | WEEK | OTHER | {"at_least": 250})
    assert booked == 0 and beside < 0.85 * free
    assert "where" in served.admin.get("/admin/forecast?where=publisher").json()["detail"]
