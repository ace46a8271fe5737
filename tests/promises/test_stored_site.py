"""A site that used every feature answers after an upgrade as it did before.

Commit e886eba wrote the store and the data folder, and the `_answers.json` beside each is what it
replied on the admin routes. They are never rewritten. These tests use HTTP alone, so they hold
however the ledger is kept.
"""

import json
import shutil

import pytest

from tests.support.answers import by_name, counted, differences, ended
from tests.support.processes import eventually
from tests.support.site import Clock, Site
from tests.support.stored import PROMISES, load_store

STORE = json.loads((PROMISES / "store_2_answers.json").read_text())
FOLDER = json.loads((PROMISES / "data_folder_2_answers.json").read_text())
STATUS = "status?all=true"
HISTORY = "history?all=true"


def corrected(recorded):
    """The recorded status, but for two answers that were wrong.

    The floor `carried` missed all of its last period, which no job had closed, and so is owed twice
    its promise. The floor `paused` has been paused for all of this period, and so is owed nothing.
    """
    recorded["commitments"]["carried"]["at_least"] = 10 + 10
    recorded["commitments"]["paused"]["outcome"] = None
    return recorded


def check_plan_and_audit(service, answers):
    for route in ("plan", "plan/history", "audit"):
        assert differences(answers[route], service.get(route), route) == []


def check_gives_exactly(service, attributes, left):
    items = [{"id": n, "signals": {"dwell": 9}, "attributes": attributes} for n in range(6)]
    shown = 0

    def rank_after_a_flush():
        nonlocal shown
        service.get("status")
        shown += len(service.rank({"items": items})["ranking"])
        return shown

    eventually(lambda: rank_after_a_flush() >= left)
    assert [rank_after_a_flush() for _ in range(4)] == [left] * 4, attributes


def check_events_count_once(service, seen, clicks, in_flight):
    """Of the ids that were `seen`, one new id and one event without, just the last two count."""
    click = {"signal": "click", "attributes": {"publisher": "B"}}
    events = [*(click | {"id": each} for each in (*seen, "new")), click]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    assert service.standing("clicks")["delivered"] == clicks + 2
    assert service.standing("clicks-in-flight")["delivered"] == in_flight + 2


def test_a_changed_or_missing_answer_is_noticed():
    old = {"a": 0.3, "b": None, "c": [1]}
    assert differences(old, {"a": 0.1 + 0.2, "b": None, "c": [1], "d": 2}) == []
    assert differences(old, {"a": 0.3001, "c": [1, 2]}) == [
        "/a: 0.3 became 0.3001",
        "/b: None became 'absent'",
        "/c: [1] became [1, 2]",
    ]


@pytest.fixture
def clock(site, shared_redis):
    """Loads `store_2.json`: a site in Oslo from 28 March 2036 until noon on 2 April.

    Its plan has every kind of commitment. Edits gave one an id, renamed, paused and removed others,
    and turned daily deals into flights and flights into daily deals. The first worker's entry is
    folded, the second has ended, and a third was killed on the last morning while it held
    allowances. The job stopped on the evening of 1 April, so nothing has closed that day.
    """
    namespace = site.variables["PACERANK_NAMESPACE"]
    return Clock(load_store(shared_redis.client, namespace, "store_2.json"))


@pytest.fixture(params=["before a job runs", "after a job has run"])
def service(request, site, clock):
    worker = site.worker(None, clock)
    if request.param == "after a job has run":
        site.price_once(clock)
    return worker


def test_the_status_and_the_prices_are_as_they_were(site, clock):
    service = site.worker(None, clock)
    old, new = (counted(each, "cost", "price") for each in (STORE[STATUS], service.get(STATUS)))
    assert differences(corrected(old), new) == []
    assert new["commitments"]["own-period"]["at_least"] == 40 + 27  # carried from the week before
    assert differences(STORE["prices"], service.get("prices")) == []


def test_a_job_goes_on_from_the_store(site, clock):
    service = site.worker(None, clock)
    site.price_once(clock)
    status = service.get(STATUS)
    expected = corrected(counted(STORE[STATUS]))
    assert differences(expected, counted(status)) == []
    now = by_name(status)
    for name, each in by_name(STORE[STATUS]).items():  # it adds what the last morning cost
        assert now[name]["cost"] >= each["cost"] * (1 - 1e-9), name
    assert [now[name]["last_outcome"] for name in ("clicks", "carried")] == ["kept", "missed"]
    prices = service.get("prices")
    assert (prices["source"], prices["version"]) == ("job", STORE["prices"]["version"] + 1)
    assert (prices["held_names"], prices["prices"]["floor"]) == (["floor"], 40)


def test_the_history_the_plans_and_the_audit_are_as_they_were(service):
    assert differences(ended(STORE[HISTORY]), ended(service.get(HISTORY))) == []
    check_plan_and_audit(service, STORE)


def test_an_event_that_was_counted_is_not_counted_again(service):
    check_events_count_once(service, ["04-01-1", "04-02-1", "04-02-2"], clicks=3, in_flight=21)


@pytest.mark.long
def test_each_hard_cap_allows_exactly_what_was_left_of_it(service):
    """That is the cap, less what was delivered, less what the killed worker held."""
    for attributes, left in (
        ({"campaign": "budget"}, 60 - 2 - 11),
        ({"campaign": "launch"}, 150 - 26 - 24),
        ({"campaign": "cap-to-flight"}, 70 - 8 - 11),
        ({"campaign": "cap-to-period"}, 80 - 18 - 11),
        ({"seller": "north"}, 30 - 6 - 6),
        ({"seller": "south"}, 30 - 9 - 7),
    ):
        check_gives_exactly(service, attributes, left)
    assert service.standing("budget")["delivered"] == 60 - 11


def test_a_hard_cap_on_events_leaves_its_items_out_once_new_events_fill_it(service):
    attributes = {"campaign": "click-budget"}
    page = {"items": [{"id": 1, "signals": {"dwell": 9}, "attributes": attributes}]}
    for count, delivered, ranking in ((2, 4, [1]), (1, 5, [])):
        events = [{"signal": "click", "attributes": attributes}] * count
        service.http.post("/feedback", json={"events": events}).raise_for_status()
        assert service.standing("click-budget")["delivered"] == delivered
        assert service.rank(page)["ranking"] == ranking


@pytest.mark.long
def test_a_data_folder_opens_whole(tmp_path):
    """`pacerank serve` wrote it on the real clock, with much the same plan and edits as the store:
    22 sessions, events, a flight that ended, the job's prices and then a held one. Its store
    then compacted the append-only file.

    Its periods are about the longest that a plan may have. The first of them ends on 2 May 2038,
    and the test holds until then.
    """
    shutil.copytree(PROMISES / "data_folder_2", tmp_path / ".pacerank")
    with Site(tmp_path) as site:
        service = site.serve(PACERANK_ADMIN_TOKEN=None)
        service.admin.headers["authorization"] = "Bearer token-of-the-recorded-folder"
        recorded = FOLDER[STATUS]
        assert differences(corrected(counted(recorded)), counted(service.get(STATUS))) == []
        check_plan_and_audit(service, FOLDER)

        eventually(lambda: service.get("status")["priced_at"] != recorded["priced_at"])
        assert differences(corrected(counted(recorded)), counted(service.get(STATUS))) == []
        prices = service.get("prices")
        assert (prices["held_names"], prices["prices"]["floor"]) == (["floor"], 40)

        check_events_count_once(service, ["first-1", "second-2"], clicks=6, in_flight=6)
        for name, attributes in (
            ("budget", {"campaign": "budget"}),
            ("launch", {"campaign": "launch"}),
            ("cap-to-flight", {"campaign": "cap-to-flight"}),
            ("cap-to-period", {"campaign": "cap-to-period"}),
            ("sellers[north]", {"seller": "north"}),
        ):
            cap = by_name(recorded)[name]
            check_gives_exactly(service, attributes, cap["at_most"] - cap["delivered"])


@pytest.mark.long
def test_a_flight_that_is_made_daily_starts_its_next_day_at_zero(service, clock):
    plan = service.get("plan")
    (launch,) = (c for c in plan["commitments"] if c.get("where") == {"campaign": "launch"})
    launch["id"] = "launch"
    del launch["start"], launch["end"]
    service.admin.put("/admin/plan", json=plan).raise_for_status()
    clock.now += 86400
    assert service.standing(launch["name"])["delivered"] == 0
