"""However the plan is edited, hard caps hold and each delivery is billed once."""

import asyncio
import csv
import io

import pytest

from pacerank.parsing import iso_time, parse_time
from tests.support.cases import PAIR
from tests.support.load import Load
from tests.support.processes import eventually
from tests.support.site import Clock, Site

HOUR = 3600
DAY = 86400
MONDAY = parse_time("2036-03-03T00:00Z")
DEAL = {"name": "deal", "id": "order-1", "signal": "impression", "where": {"publisher": "B"}}
CAP = DEAL | {"at_most": 100, "hard": True}
FLOOR = DEAL | {"at_least": 60}


def plan_of(*commitments, **fields):
    return {"objective": "dwell", "positions": [1, 1], "commitments": commitments} | fields


def put(service, *commitments, status=200, dry_run=False, **fields):
    plan = plan_of(*commitments, **fields)
    reply = service.admin.put("/admin/plan", json=plan, params={"dry_run": dry_run})
    assert reply.status_code == status, reply.text
    return reply.json()


def show(service, pages):
    """How many of so many pages show the deal's item. The ledger is brought up to date after each."""
    shown = 0
    for _ in range(pages):
        shown += 1 in (ranking := service.rank(PAIR)["ranking"])
        if 1 not in ranking:
            service.get("status")
    service.get("status")
    return shown


def rows(service, *fields, **query):
    """These fields of the history's rows, oldest first."""
    history = service.admin.get("/admin/history", params=query).raise_for_status().json()["history"]
    return [tuple(row[field] for field in fields) for row in reversed(history)]


def flushing_when_asked(worker):
    """Make the worker flush only when its status is read."""
    flusher = worker.app.flusher
    flusher.catch_up = flusher.flush
    flusher.flush = lambda at_once=False: asyncio.sleep(0)
    worker.get("status")
    return worker


def spending(*amounts):
    return {
        "items": [
            PAIR["items"][0] | {"id": n, "signals": {"dwell": 1, "spend": n}} for n in amounts
        ]
    }


def deliveries(reply):
    return [change["delivery"] for change in reply["changes"]]


@pytest.fixture
def clock():
    return Clock(MONDAY + 10 * HOUR)


@pytest.mark.long
@pytest.mark.parametrize(
    "edit",
    [
        {"start": MONDAY, "end": MONDAY + 7 * DAY},
        {"start": MONDAY + 10 * HOUR + 1, "end": MONDAY + DAY},  # in the middle of a stretch
        {"period": "week"},
        {"period": "day", "start": MONDAY + 10 * HOUR + 30, "end": MONDAY + 7 * DAY},
        {"name": "renamed", "where": {"publisher": ["B", "C"]}},
        {"id": None},
    ],
)
def test_a_used_up_cap_stays_used_up_when_a_host_starts_with_an_edited_plan_file(site, clock, edit):
    first = site.worker(plan_of(CAP), clock)
    assert show(first, 50) == 50
    clock.now += 5
    assert show(first, 60) == 50
    clock.now += 60
    second = site.worker(plan_of(CAP | edit), clock)
    assert show(second, 20) == show(first, 20) == 0
    (standing,) = second.get("status")["commitments"]
    assert standing["delivered"] == 100
    assert deliveries(second.get("plan/history")["history"][0]) == ["kept"]


@pytest.mark.long
def test_a_cap_holds_through_edits_under_traffic_on_two_hosts(site):
    cap = CAP | {"at_most": 400}
    now = Clock().now
    hosts = [site.worker(plan_of(cap, period="1000d")) for _ in range(2)]
    with Load(hosts, [PAIR], pause=0.005) as load:

        def shown():
            return sum(1 in reply["ranking"] for of_client in load.replies for reply in of_client)

        for turn in range(6):
            load.more(30)
            flight = {"start": now - 60 - turn, "end": now + 600} if turn % 2 == 0 else {}
            put(hosts[turn % 2], cap | flight, period="1000d")
        eventually(lambda: shown() >= 400)
        load.more(100)
    assert shown() == 400
    eventually(lambda: hosts[0].standing("deal")["delivered"] == 400)


@pytest.mark.parametrize("on_commitment", [False, True])
def test_a_longer_period_counts_the_shorter_ones_in_it(site, clock, on_commitment):
    def plan(period):
        cap = CAP | {"at_most": 30}
        return plan_of(cap | {"period": period}) if on_commitment else plan_of(cap, period=period)

    service = site.worker(plan("10s"), clock)
    job = site.pricing(clock)
    assert show(service, 10) == 10
    for _ in range(3):  # long enough for the job to fold those periods
        clock.now += 1500
        service.get("status")
        job.tick()
    service.admin.put("/admin/plan", json=plan("day")).raise_for_status()
    assert show(service, 40) == 20
    clock.now += DAY
    assert [each for each in rows(service, "delivered") if each != (0,)] == [(10,), (20,)]


@pytest.mark.long
def test_a_cap_that_turns_hard_counts_what_the_other_host_showed(site, clock):
    soft = CAP | {"hard": False, "max_price": 1e-6}
    first, second = (site.worker(plan_of(soft), clock, flush_every=0.3) for _ in range(2))
    for _ in range(70):
        second.rank(PAIR)
    put(first, CAP)
    assert show(first, 60) + show(second, 60) <= 30


def test_a_deal_that_gains_a_flight_is_billed_once(site, clock):
    service = site.worker(plan_of(FLOOR), clock)
    show(service, 40)
    clock.now += 60
    put(service, FLOOR | {"start": MONDAY, "end": MONDAY + 2 * DAY})
    show(service, 25)
    clock.now += 2 * DAY
    assert rows(service, "delivered", "outcome", "note") == [(65, "kept", None)]


def test_a_row_that_has_closed_keeps_what_it_billed(site, clock):
    service = site.worker(plan_of(FLOOR), clock)
    job = site.pricing(clock)
    show(service, 40)
    clock.now += DAY
    job.tick()
    put(service, FLOOR | {"start": MONDAY, "end": MONDAY + 2 * DAY})
    show(service, 25)
    assert service.standing("deal")["delivered"] == 65
    clock.now += DAY
    for _ in range(2):
        assert rows(service, "delivered", "outcome") == [(40, "missed"), (25, "kept")]
        assert "With that it got 65" in rows(service, "note")[1][0]
        job.tick()


def test_a_flight_that_starts_after_the_delivery_resets_it_and_warns(site, clock):
    service = site.worker(plan_of(CAP), clock)
    show(service, 40)
    clock.now += HOUR
    later = CAP | {"start": clock.now, "end": MONDAY + DAY}
    preview = put(service, later, dry_run=True)
    assert deliveries(preview) == ["reset"]
    assert "the 40 delivered" in preview["warnings"][0] and "hard cap" in preview["warnings"][0]
    put(service, later)
    assert deliveries(service.get("plan/history")["history"][0]) == ["reset"]
    show(service, 25)
    clock.now += DAY
    assert sorted(rows(service, "delivered")) == [(25,), (40,)]


@pytest.mark.parametrize(
    "edit", [{"signal": "click"}, {"count": "observed"}, {"each": "publisher"}, {"id": "other"}]
)
def test_an_edit_of_what_is_counted_resets_it_and_a_rollback_finds_it_again(site, clock, edit):
    service = site.worker(plan_of(CAP), clock)
    show(service, 40)
    clock.now += 60
    reply = put(service, CAP | edit)
    assert deliveries(reply) == ["reset"] and "It is a hard cap" in reply["warnings"][0]
    clock.now += 60
    service.admin.post("/admin/plan/rollback", json={"version": 1}).raise_for_status()
    assert show(service, 80) == 60
    clock.now += DAY
    assert rows(service, "delivered", "removed_at") == [(100, None)]


def test_the_history_follows_a_commitment_through_its_renames(site, clock):
    service = site.worker(plan_of(FLOOR | {"id": None}), clock)
    job = site.pricing(clock)
    namesake = FLOOR | {"id": "order-2", "where": {"publisher": "A"}}
    for pages, commitments in enumerate([[FLOOR], [FLOOR | {"name": "new"}, namesake], []], 1):
        show(service, pages)
        clock.now += DAY
        job.tick()
        if commitments:
            put(service, *commitments)
    for word in ("new", "order-1"):
        expected = [("deal", "order-1", 1), ("deal", "order-1", 2), ("new", "order-1", 3)]
        assert rows(service, "name", "id", "delivered", commitment=word) == expected
    assert rows(service, "id", commitment="deal") == [("order-2",)]
    text = service.admin.get("/admin/history?commitment=new&format=csv").text
    assert [row["delivered"] for row in csv.DictReader(io.StringIO(text))] == ["3.0", "2.0", "1.0"]


def test_an_edit_that_would_make_a_row_ambiguous_is_refused(site, clock, caplog):
    flight = FLOOR | {"start": MONDAY, "end": MONDAY + DAY}
    service = site.worker(plan_of(flight), clock)
    clock.now += DAY
    shorter = flight | {"end": MONDAY + HOUR}
    before = service.get("plan")
    assert "has ended and has its row" in put(service, shorter, status=422)["detail"]
    clash = FLOOR | {"name": "order-1", "id": None}
    assert "the id of one" in put(service, flight, clash, status=422)["detail"]
    assert site.worker(plan_of(shorter), clock).get("plan") == service.get("plan") == before
    assert "has ended and has its row" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("newer_file", [False, True])
def test_after_a_wipe_an_old_plan_file_does_not_undo_later_edits(tmp_path, own_redis, newer_file):
    old_file = plan_of(CAP | {"at_most": 1000}, period="1000d")
    new_file = plan_of(CAP | {"at_most": 110}, period="1000d")
    with Site(tmp_path, own_redis.url) as site:
        running = site.worker(old_file, flush_every=3600)
        put(running, CAP, period="1000d")
        shown = show(running, 30)
        own_redis.client.flushall()
        started = site.worker(new_file if newer_file else old_file)
        running.get("status")
        cap = 110 if newer_file else 100

        def settled():
            running.get("status")
            plans = [host.get("plan") for host in (running, started)]
            return all(plan["commitments"][0]["at_most"] == cap for plan in plans)

        eventually(settled)
        version = site.store.snapshots.read().version
        for _ in range(100):
            shown += show(running, 1) + show(started, 1)
        assert shown <= cap and site.store.snapshots.read().version == version
        eventually(lambda: running.standing("deal")["delivered"] == shown)
        bounds = [
            p["plan"]["commitments"][0]["at_most"] for p in running.get("plan/history")["history"]
        ]
        assert bounds == [110] * newer_file + [100, 1000]


WEEKDAYS = DEAL | {"at_least": 4, "hours": ["mon-fri 09:00-17:00"], "carry_over": True}


@pytest.mark.parametrize(("on_friday", "owed_on_monday"), [(4, 4), (1, 7)])
def test_nothing_is_owed_in_a_period_with_none_of_its_hours(site, clock, on_friday, owed_on_monday):
    clock.now += 4 * DAY
    service = site.worker(plan_of(WEEKDAYS), clock)
    job = site.pricing(clock)
    show(service, on_friday)
    for day in ("saturday", "sunday", "monday"):
        clock.now += DAY
        show(service, 15)
        job.tick(force=True)
        standing = service.standing("deal")
        metrics = service.metrics()
        if day != "monday":
            assert (standing["state"], standing["outcome"]) == ("inactive", None)
        if day != "saturday":
            assert metrics["pacerank_commitment_missed", "deal"] == 0
    assert standing["at_least"] == owed_on_monday
    assert rows(service, "outcome") == [("kept" if on_friday == 4 else "missed",), (None,), (None,)]
    assert "none of its hours" in rows(service, "note")[1][0]


def test_a_row_says_when_it_was_booked_paused_and_removed(site, clock):
    service = site.worker(plan_of(), clock)
    times = []
    for change in ("book", "pause", None, "resume", "remove"):
        times.append(iso_time(clock.now))
        if change in ("book", "remove"):
            show(service, 1)
            put(service, *[FLOOR] * (change == "book"))
        elif change:
            service.admin.post(f"/admin/commitments/deal/{change}").raise_for_status()
        clock.now += DAY
    assert rows(service, "outcome", "note") == [
        ("missed", f"Booked at {times[0]}."),
        ("missed", f"Paused at {times[1]}."),
        (None, "Nothing was owed, since it was paused for all of the time in which it counts."),
        ("missed", f"Resumed at {times[3]}."),
        ("missed", f"Removed at {times[4]}."),
    ]


@pytest.mark.long
@pytest.mark.parametrize("hosts", [1, 2])
def test_a_large_item_under_a_slow_budget_is_shown_from_the_second_page(site, clock, hosts):
    budget = CAP | {"signal": "spend", "at_most": 10_000}
    workers = [site.worker(plan_of(budget), clock) for _ in range(hosts)]
    shown = []
    for number in range(26):
        shown.append(len(workers[number % hosts].rank(spending(500))["ranking"]))
        clock.now += 2
        for worker in workers * 5:  # each status is a flush, and two seconds would have several
            worker.get("status")
    assert shown[1:18] == [1] * 17 and sum(shown) == 20


def test_a_cap_that_a_rollback_restores_keeps_its_delivery_though_another_had_its_name(site, clock):
    plain = CAP | {"id": None}
    service = site.worker(plan_of(plain), clock)
    assert show(service, 110) == 100
    retargeted = {"where": {"publisher": "C"}}
    put(service, plain | retargeted)
    put(service, CAP | retargeted)
    service.admin.post("/admin/plan/rollback", json={"version": 1}).raise_for_status()
    assert show(service, 10) == 0


def test_a_new_commitment_does_not_get_the_rows_of_one_that_had_its_name(site, clock):
    service = site.worker(plan_of(FLOOR), clock)
    show(service, 4)
    clock.now += DAY
    put(service, FLOOR | {"name": "renamed"}, FLOOR | {"id": None})
    show(service, 1)
    clock.now += DAY
    assert rows(service, "delivered", commitment="deal") == [(1,)]


def test_an_edit_is_billed_though_the_jobs_clock_is_ahead(site, clock):
    service = site.worker(plan_of(FLOOR | {"start": MONDAY, "end": MONDAY + 9 * DAY}), clock)
    job = site.pricing(lambda: clock.now + 30)
    show(service, 4)
    job.tick()
    put(service)
    for _ in range(2):
        assert rows(service, "delivered") == [(4,)]
        clock.now += 60
        job.tick()


@pytest.mark.long
@pytest.mark.parametrize("seconds", [4, 60])
def test_a_caps_last_item_is_shown_though_slow_traffic_alternates_between_hosts(
    site, clock, seconds
):
    budget = CAP | {"signal": "spend", "at_most": 10_000}
    workers = [site.worker(plan_of(budget), clock) for _ in range(2)]
    shown = []
    for number in range(16):
        shown += workers[number % 2].rank(spending(6_000))["ranking"]
        for worker in workers * 4:
            worker.get("status")
        clock.now += seconds
    assert shown == [6_000]


def test_an_item_that_can_never_fit_does_not_keep_a_small_one_out(site, clock):
    budget = CAP | {"signal": "spend", "at_most": 10_000}
    workers = [site.worker(plan_of(budget), clock) for _ in range(2)]
    for worker in [*map(flushing_when_asked, workers)] * 10:
        assert worker.rank(spending(20_000, 1))["ranking"] == [1]
        worker.get("status")


@pytest.mark.long
def test_a_silent_workers_claim_on_a_flight_does_not_block_the_periods_after_an_edit(site, clock):
    flight = CAP | {"at_most": 100_000, "start": MONDAY, "end": MONDAY + 30 * DAY}
    silent = flushing_when_asked(site.worker(plan_of(flight), clock))
    clock.now += 60
    service = site.worker(None, clock)
    put(service, CAP)
    assert show(service, 5) == 0 and 1 in silent.rank(PAIR)["ranking"]  # it may spend all of today
    clock.now += DAY
    service.get("status")
    assert show(service, 110) == 100 and 1 not in silent.rank(PAIR)["ranking"]


def test_an_edit_waits_for_a_worker_whose_clock_is_behind(site, clock):
    behind = site.worker(plan_of(FLOOR), Clock(clock.now - 60), flush_every=0.5)
    service = site.worker(None, clock)
    for floor in (1, 2):
        put(service, FLOOR | {"at_least": floor})
        assert behind.get("plan")["commitments"][0]["at_least"] == floor
