import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacerank import Plan, Ranker
from pacerank.delivery.supply import Vocabulary
from pacerank.files.parquet_writer import arrow_table
from pacerank.files.sessions import from_requests, read_sessions
from pacerank.files.source import Reading
from pacerank.plan.meters import Meters
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import packed, with_columns
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.request import Limits, encode
from pacerank.solver.compile import compile_pages

# A value as the plan writes it; values that match; values that do not.
CASES = [
    ("1.0", [1.0, 1, "1.0", [3, 1.0]], ["1", "1.00", True, 1.5, None]),
    ("1", [1.0, 1, "1"], ["1.0", "01", True]),
    ("2.50", [2.5, "2.50"], ["2.5", 25]),
    ("1e3", [1000, 1000.0, "1e3"], ["1000", 1001]),
    ("-0.0", [0, 0.0, -0.0], [False, ""]),
    (".5", [0.5], [5]),
    ("+5.", [5], [-5]),
    ("0.00001", [1e-5], [0]),
    ("1e-400", ["1e-400"], [0]),
    ("1e999", ["1e999"], [1e308]),
    ("1e21", [1e21, 10**21], [10**21 + 1]),
    (str(10**21), [1e21, 10**21], [10**21 + 1]),
    (str(2**60), [2**60, 2.0**60], [2**60 + 1, 1152921504606847000]),
    (str(2**53 + 1), [2**53 + 1], [2**53, 2.0**53, 2**53 + 2]),
    (f"{2**53 + 1}.0", [2**53 + 1], [2**53, 2.0**53]),
    ("007", ["007"], [7, "7", 7.0]),
    ("7", [7, "7"], ["007"]),
    ("1.10", ["1.10", 1.1], ["1.1"]),
]


def plan_of(*keys):
    lines = (
        f"- {{name: c{n}, signal: impression, at_most: 0, {text}}}" for n, text in enumerate(keys)
    )
    return Plan.parse("\n".join(["objective: dwell", "commitments:", *lines]))


def session(value):
    labels = {"v": value}
    return {"items": [{"id": 1, "signals": {"dwell": 1}, "attributes": labels}], "context": labels}


def amounts(meters, totals):
    named = zip(meters.commitments, meters.amount)
    return {each.name: totals[n] for each, n in named if totals[n] and not each.each}


def served(plan, bodies, binary=False):
    pipeline = Pipeline(CompiledPlan(plan, Limits()), {})
    meters = pipeline.compiled.meters
    counted = []
    for body in bodies:
        pipeline.rank(body, 0.0, totals := [0.0] * len(meters), packed=binary)
        counted.append(amounts(meters, totals))
    return counted


def solved(plan, table):
    """What each session counts toward, on which the solver and a replay must agree."""
    meters = Meters(written_out_for(table, plan))
    pages = compile_pages(table, meters)
    totals = (pages.take(np.array([n])).totals(np.zeros(len(meters))) for n in range(len(table)))
    counted = [amounts(meters, each.sum(axis=0)) for each in totals]
    assert served(meters.plan, map(encode, table.requests())) == counted
    return counted


def counted(plan, values):
    requests = [session(value) for value in values]
    found = served(plan, map(encode, requests))
    assert served(plan, (encode(with_columns(each)) for each in requests)) == found
    if not any(type(value) is int and value >= 2**64 for value in values):
        assert served(plan, map(packed, requests), binary=True) == found
    assert solved(plan, from_requests(requests, plan)) == found
    return [sorted(each) for each in found]


@pytest.mark.parametrize(("written", "same", "others"), CASES)
@pytest.mark.parametrize("beside", ["where: {w: x}", "where: {v: {above: 1e40}}"])
def test_equal_numbers_match_and_text_stays_text(written, same, others, beside):
    forms = ("where: {v: %s}", "when: {v: [x, %s]}", "where: {v: {not: %s}}")
    plan = plan_of(*(form % written for form in forms), beside + ", when: {no: one}")
    stored = plan.to_dict()
    assert stored["commitments"][0]["where"] == {"v": written}
    expected = [["c2"]] * len(others) + [["c0", "c1"]] * len(same)
    assert counted(plan, others + same) == expected
    assert counted(Plan.parse(json.dumps(stored)), (others + same)[::-1]) == expected[::-1]


def test_a_block_list_written_in_json_matches_equal_numbers():
    block = {"name": "b", "signal": "impression", "at_most": 0, "hard": True, "where": {"v": 1.0}}
    ranker = Ranker(Plan.parse(json.dumps({"objective": "dwell", "commitments": [block]})))
    assert [ranker.rank(session(value)).ranking for value in (1.0, 1, 2)] == [[], [], [1]]


@pytest.mark.parametrize(
    ("listed", "values", "members"),
    [
        ("[1.0, 2.50]", [1, 1.0, "1.0", 2.5, "2.5"], ["1.0", "1.0", "1.0", "2.50", None]),
        ("[1.00, 1, 1.0]", [1.0, 1, "1"], ["1", "1", "1"]),
        ("[0.50, 0.5, .5]", [0.5], ["0.5"]),
        ("[1.1, 1.10]", ["1.1", "1.10", 1.1], ["1.1", "1.10", "1.1"]),
        ("{not: 2.0}", [1.1, "1.10", 2, "2", 1.0, "1.0"], ["1.1", "1.10", None, "2", "1", "1.0"]),
    ],
)
def test_under_each_a_number_counts_toward_only_one_value(listed, values, members):
    plan = plan_of(f"each: v, where: {{v: {listed}}}", "where: {v: 1.10}")
    names = [[f"c0[{each}]"] if each else [] for each in members]
    assert [
        [name for name in of_value if name != "c1"] for of_value in counted(plan, values)
    ] == names
    written = written_out_for(from_requests(map(session, values), plan), plan)
    assert {each.name for each in written.commitments[:-1]} == {
        of_value[0] for of_value in names if of_value
    }


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1.0", "2.0"], ["c0", ""]),
        (["1", "1.00", "2.5", "2.500", "007", "7.0", "x"], ["c0", "c0", "c1", "c1", "c2", "", ""]),
        (["2|1.0", "[2.5]", '["2.5"]', "", "1e21"], ["c0", "c1", "", "", "c3"]),
        (pa.array([1.0, 2.5, 7.0, None, 1e21, 1e15]), ["c0", "c1", "", "", "c3", "c4"]),
        (pa.array([2.5, 0.1], pa.float32()), ["c1", "c5"]),
        (pa.array([1, 7, 10**15]), ["c0", "", "c4"]),
        (pa.array([Decimal("1.00"), Decimal("2.50")]), ["c0", "c1"]),
        (pa.array([[3.0, 1.0], [0.0, -0.0], [1e15]]), ["c0", "", "c4"]),
        (pa.array(["1.0", "1", "2.5", "2.50"]), ["c0", "", "", "c1"]),
    ],
)
def test_tables_match_as_requests_do(tmp_path, column, expected):
    listed = ("1.0", "2.50", "007", 10**21, 10**15, "0.10")
    plan = plan_of(*(f"where: {{v: {each}}}" for each in listed))
    path = tmp_path / "sessions"
    rows = range(len(column))
    if isinstance(column, list):
        lines = (f"{n};1;1;{cell}\n" for n, cell in enumerate(column))
        path.write_text("session_id;id;dwell;v\n" + "".join(lines))
    else:
        pq.write_table(pa.table({"session_id": rows, "id": rows, "dwell": rows, "v": column}), path)
    assert list(map("".join, solved(plan, read_sessions(str(path), plan, Reading())))) == expected


def test_numbers_match_from_the_archive_and_from_a_table_of_items(tmp_path):
    plan = plan_of("where: {v: 1.0}")
    expected = [{"c0": 1}, {}]
    table = from_requests([session(1.0), session("1.00")], plan)
    pq.write_table(arrow_table(table, [1, 2]), tmp_path / "archive")
    assert solved(plan, read_sessions(str(tmp_path / "archive"), plan, Reading())) == expected
    (tmp_path / "items").write_text("id,v,dwell\na,1.00,1\nb,2.5,1\n")
    for log in ('{"items": [{"id": "a"}]}\n{"items": [{"id": "b"}]}', "session_id,id\n1,a\n2,b"):
        (tmp_path / "log").write_text(log)
        reading = Reading(items=str(tmp_path / "items"))
        assert solved(plan, read_sessions(str(tmp_path / "log"), plan, reading)) == expected


def test_a_surface_in_a_table_stays_as_written(tmp_path):
    plan = Plan.parse("objective: dwell\nsurfaces: {2.50: {positions: [1]}}")
    (tmp_path / "log").write_text("session_id,id,dwell,surface,reader\n1,a,1,2.50,1e3")
    (request,) = read_sessions(str(tmp_path / "log"), plan, Reading()).requests()
    assert (request["surface"], request["reader"]) == ("2.50", "1e3")


def test_the_note_on_no_supply_blames_the_right_key():
    plan = plan_of("where: {v: 1.0, w: x}")
    note = Vocabulary().add(from_requests([session(1)], plan)).why_no_supply(plan.commitments[0])
    assert 'no item has the attribute "w"' in note


def test_events_match_by_number(site):
    floor = {"name": "a", "signal": "click", "count": "observed", "at_least": 1}
    floor |= {"where": {"v": "1.0"}, "when": {"v": "2.50"}}
    service = site.worker({"objective": "dwell", "commitments": [floor]})
    events = [
        {"signal": "click", "attributes": {"v": each}, "context": {"v": 2.5}}
        for each in (1, 1.0, "1.0", "1", 2)
    ]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    assert service.standing("a")["delivered"] == 3
