import csv
import io
import random
from collections import Counter

import pytest

from pacerank.parsing import iso_time, parse_time
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, put_plan
from tests.support.processes import TOKEN, eventually
from tests.support.site import Clock, Site
from tests.support.stored import load_store

SHOWN = FLOOR | {"signal": "impression", "at_least": 3}
PLAN = NEWS_PLAN | {"period": "10s", "commitments": [SHOWN]}
CLICK = {"signal": "click", "attributes": {"publisher": "A"}}


def on_an_edge():
    return Clock(Clock().now // 10 * 10)


def rows(service, *fields, **query):
    history = service.admin.get("/admin/history", params=query).raise_for_status().json()["history"]
    return [tuple(row[field] for field in fields) for row in history]


@pytest.mark.long
def test_rows_equal_the_clients_count_through_a_restart_an_edit_and_a_wipe(tmp_path, own_redis):
    clock = on_an_edge()
    rng = random.Random(0)
    sent = Counter()
    start = clock.now
    with Site(tmp_path, own_redis.url) as site:
        service = site.worker(PLAN, clock)
        job = site.pricing(clock)
        for second in range(80):
            clock.now = start + second + 0.5
            for _ in range(rng.randrange(2) * (second // 10 != 6)):
                service.rank(PAIR)
                sent[second // 10] += 1
            service.get("status")
            if second == 14:
                service.stop()
                service = site.worker(PLAN, clock)
            elif second == 33:
                put_plan(service, SHOWN | {"at_least": 6}, period="10s")
            elif second == 47:
                own_redis.client.flushall()
            if second % 3 == 0 and not 50 < second < 75:
                job.tick()
        clock.now = start + 80
        expected = [
            (
                iso_time(start + 10 * n),
                bound,
                sent[n],
                sent[n],
                "kept" if sent[n] >= bound else "missed",
            )
            for n, bound in reversed(list(enumerate([3, 3, 3, 6, 6, 6, 6, 6])))
        ]
        assert rows(service, "start", "at_least", "delivered", "sessions", "outcome") == expected
        assert {row[-1] for row in expected} == {"kept", "missed"}


def test_a_row_outlives_its_commitment_and_late_feedback_corrects_it(site):
    clock = on_an_edge()
    seen = FLOOR | {"count": "observed", "at_least": 2}
    flight = SHOWN | {"name": "f", "start": clock.now, "end": clock.now + 5}
    service = site.worker(PLAN | {"commitments": [seen, flight]}, clock)
    job = site.pricing(clock)
    then = clock.now + 1
    clock.now = then
    service.rank(PAIR)
    service.http.post("/feedback", json={"events": [CLICK]})
    clock.now += 12
    service.get("status")
    job.tick()
    assert rows(service, "name", "delivered", "outcome") == [("a", 1, "missed"), ("f", 1, "missed")]
    service.http.post("/feedback", json={"events": [CLICK | {"time": then}]})
    put_plan(service, period="10s")
    assert rows(service, "name", "delivered", "outcome") == [("a", 2, "kept"), ("f", 1, "missed")]
    job.tick()
    assert rows(service, "name", commitment="f") == [("f",)]


def test_periods_that_release_0_1_0_left_in_the_ledger_are_closed(site, shared_redis):
    time = load_store(shared_redis.client, site.variables["PACERANK_NAMESPACE"], "format_1.json")
    period = site.store.snapshots.read().plan.calendar.period_at(time)
    key = site.store.connection.key
    book = key(f"ledger:{period.start}:{period.end}")
    shared_redis.client.zadd(key("ledger:periods"), {book: 4e9})
    service = site.worker(None, Clock(period.end + 1))
    assert rows(service, "delivered", "sessions", commitment="a") == [(1, 12)]


def test_the_history_can_be_filtered_and_read_as_csv(site, cli, monkeypatch):
    clock = Clock(parse_time("2036-03-01T12:00Z"))
    named = SHOWN | {"description": '=HYPERLINK("x"),\nline'}
    service = site.worker(NEWS_PLAN | {"commitments": [named]}, clock)
    for _ in range(3):
        service.rank(PAIR)
        service.get("status")
        clock.now += 86400
    days = rows(service, "start", **{"from": "2036-03-02", "to": "2036-03-02"})
    assert days == [("2036-03-02T00:00:00+00:00",)]
    for query, status, cause in (
        ("commitment=aa", 404, '"aa" is in neither the plan nor the history; did you mean "a"?'),
        ("from=soon", 422, 'from: "soon" is not a time'),
        ("format=xml", 422, "format"),
    ):
        reply = service.admin.get(f"/admin/history?{query}")
        assert reply.status_code == status and cause in reply.json()["detail"]
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    table = list(
        csv.DictReader(io.StringIO(cli("history", "--csv", "--url", service.url, as_json=False)))
    )
    assert [row["description"] for row in table] == ["'" + named["description"]] * 3
    assert "missed" in cli("history", "--url", service.url, as_json=False)


def test_short_periods_are_kept_within_a_bound(site, monkeypatch):
    for name in ("FEWEST_PERIODS", "MOST_PERIODS"):
        monkeypatch.setattr(f"pacerank.store.history.{name}", 205)
    clock = on_an_edge()
    service = site.worker(PLAN, clock)
    job = site.pricing(clock)
    eventually(lambda: service.get("status"))
    for seconds in (1505, 800):  # 230 periods, of which the last 200 can still be corrected
        clock.now += seconds
        job.tick()
    assert len(rows(service, "start")) == 205


def test_a_commitment_with_its_own_period_gets_a_row_for_each_such_period(site):
    clock = Clock(Clock().now // 40 * 40)
    start = clock.now
    with_periods = [SHOWN | {"name": f"{n}s", "period": f"{n}s"} for n in (5, 20)]
    flight = {"name": "flight", "period": "10s", "start": start + 12, "end": start + 30}
    service = site.worker(PLAN | {"commitments": [SHOWN, *with_periods, SHOWN | flight]}, clock)
    job = site.pricing(clock)
    for second in range(40):
        clock.now = start + second + 0.5
        service.rank(PAIR)
        delivered = [each["delivered"] for each in service.get("status")["commitments"]]
        assert delivered[:3] == [second % n + 1 for n in (10, 5, 20)]
        if second % 7 == 0:
            job.tick()
    clock.now = start + 40
    by_name = {n: rows(service, "delivered", commitment=n) for n in ("a", "5s", "20s", "flight")}
    assert by_name == {
        "a": [(10,)] * 4,
        "5s": [(5,)] * 8,
        "20s": [(20,)] * 2,
        "flight": [(10,), (8,)],
    }


def test_what_a_floor_missed_is_carried_over_up_to_one_promise(site):
    clock = on_an_edge()
    start = clock.now
    plan = PLAN | {"commitments": [SHOWN | {"carry_over": True}]}
    service = site.worker(plan, clock)
    job = site.pricing(clock)
    floors = []
    for number, sessions in enumerate([1, 0, 7, 3]):
        clock.now = start + 10 * number + 1
        for _ in range(sessions):
            service.rank(PAIR)
        service.get("status")
        job.tick(force=True)
        floors.append(service.standing("a")["at_least"])
    clock.now = start + 40
    assert floors == [3, 5, 6, 3]
    ended = [(3, "kept"), (6, "kept"), (5, "missed"), (3, "missed")]
    assert rows(service, "at_least", "outcome") == ended


def test_a_bare_date_is_one_day_whatever_the_plans_period(site):
    clock = Clock(parse_time("2036-03-01T12:00Z"))
    plan = NEWS_PLAN | {"period": "month", "commitments": [SHOWN | {"period": "day"}]}
    service = site.worker(plan, clock)
    clock.now += 4 * 86400
    service.get("status")
    assert rows(service, "end", to="2036-03-01") == [("2036-03-02T00:00:00+00:00",)]


@pytest.mark.parametrize("where", ["thread", pytest.param("helper", marks=pytest.mark.long)])
def test_a_history_that_is_written_in_pieces_reads_the_same(site, where):
    clock = on_an_edge()
    many = [SHOWN | {"name": f"deal-{n}", "description": "x" * 2_000} for n in range(30)]
    service = site.worker(PLAN | {"commitments": many, "holdout": 0.5}, clock)
    for _ in range(40):
        service.rank(PAIR)
        clock.now += 10
    if where == "helper":  # a history that is stored and large is read there
        service.get("status")
        site.pricing(clock).tick()
        assert site.store.history.is_over(1_000_000)
    whole, table = (service.admin.get(f"/admin/history?format={form}") for form in ("json", "csv"))
    assert whole.headers["transfer-encoding"] == table.headers["transfer-encoding"] == "chunked"
    expected = [(iso_time(clock.now - 10 * n), c["name"]) for n in range(1, 41) for c in many]
    for read in (whole.json()["history"], csv.DictReader(io.StringIO(table.text))):
        assert [(row["start"], row["name"]) for row in read] == expected
    assert len(whole.json()["holdout"]) == 40
    assert rows(service, "delivered", commitment="deal-7") == [(1,)] * 40
    assert service.admin.get("/admin/history?commitment=deal-77").status_code == 404
