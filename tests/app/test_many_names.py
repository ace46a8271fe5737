"""Callers may send any number of names that the plan does not use. They must not each cost a column."""

import json
import time
import tracemalloc

import pyarrow.parquet as pq
import pytest

from pacerank import Plan
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading
from pacerank.offline.starter import starter_plan
from pacerank.store.sample import record_of
from tests.support.cases import write_lines

PLAN = {"objective": "dwell", "expected_sessions": 1_000}
RARE = "topic_999"
FLOOR = {"name": "rare", "signal": RARE, "where": {RARE: "yes"}, "when": {RARE: "yes"}}


def requests(names, sessions=100):
    """Each item has one of so many names as a signal, an attribute and an outcome."""

    def item(number):
        name = f"topic_{number % names}"
        signals = {"dwell": number % 7, name: 1.0 if number % 2 else [1.0] * 10}
        return {
            "id": number,
            "signals": signals,
            "attributes": {name: "yes"},
            "outcomes": {name: 1},
        }

    return [
        {
            "items": [item(10 * session + n) for n in range(10)],
            "context": {f"topic_{(10 * session + n) % names}": "yes" for n in range(10)},
        }
        for session in range(sessions)
    ]


def sample(site, sessions):
    records = [record_of(json.dumps(each).encode(), time.time(), 1.0) for each in sessions]
    site.store.sample.append(records, 10_000, 10**9)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_sample_takes_memory_by_its_items_and_not_by_items_times_names(site):
    sample(site, requests(1_000, 200))
    plan = Plan.from_dict(PLAN)
    assert peak_bytes(lambda: site.store.sample.read(plan)) < 2_000 * 2_500
    table = site.store.sample.read(plan).table
    assert len(table.signals) == 1_001
    assert max(len(table.attributes), len(table.context)) <= 200


@pytest.mark.parametrize("plan", [None, Plan.from_dict(PLAN)])
def test_a_file_takes_memory_by_its_items_and_not_by_items_times_names(tmp_path, plan):
    path = tmp_path / "sessions.jsonl"
    write_lines(path, requests(1_000, 200))
    assert peak_bytes(lambda: read_sessions(str(path), plan, Reading())) < 2_000 * 3_000


def test_a_plan_can_be_started_from_a_file_of_many_names_and_use_any_of_them(tmp_path):
    path = tmp_path / "sessions.jsonl"
    write_lines(path, requests(1_000))
    assert Plan.parse(starter_plan(read_sessions(str(path), None, Reading()), "dwell"))
    plan = Plan.from_dict(PLAN | {"commitments": [FLOOR | {"at_least": 1}]})
    table = read_sessions(str(path), plan, Reading())
    assert table.numbers[RARE].nonzero()[0].tolist() == [999]
    assert table.outcomes[RARE].nonzero()[0].tolist() == [999]
    assert table.attributes[RARE].rows.tolist() == [999]
    assert table.context[RARE].rows.tolist() == [99]


def test_quotes_and_forecasts_can_ask_about_a_rare_name_that_the_plan_does_not_use(site):
    service = site.worker(PLAN)
    sample(site, requests(1_000))
    assert RARE in service.get("sample/values")["signals"]
    quote = service.admin.post("/admin/quote", json=FLOOR | {"at_least": 1}).json()
    assert quote["most"] > 0
    group = json.dumps({RARE: "yes"})
    days = service.get(f"forecast?days=2&signal={RARE}&where={group}&when={group}")["days"]
    assert days[1]["group"]["free"] > 0


def test_a_file_of_the_archive_has_a_bounded_number_of_columns(site):
    site.worker(PLAN | {"commitments": [FLOOR | {"at_least": 1}]})
    sample(site, requests(1_000))
    site.price_once(archive=str(site.folder / "archive"))
    (path,) = (site.folder / "archive").glob("*/*.parquet")
    names = pq.read_schema(path).names
    assert len(names) < 220
    assert {f"{kind}.{RARE}" for kind in ("signals", "attributes", "context")} < set(names)
