import numpy as np
import pytest

from pacerank import Plan
from pacerank.files.parquet_writer import arrow_table, write_parquet
from pacerank.files.sessions import from_requests, read_sessions
from pacerank.files.source import Reading
from pacerank.offline.solve import solve_table
from tests.support.cases import random_plan, random_request

CSV = """session_id,time,country,id,dwell,click,publisher
01,2026-03-25T08:00:00Z,NO,007,1234.5,0.25,Bø
01,2026-03-25T08:00:00Z,NO,7,2.125,0.5,A|B
1,2026-03-25T09:00:00Z,SE,007,3,0,
"""
HEADER, *ROWS = CSV.splitlines(keepends=True)


def test_the_archives_parquet_keeps_all_that_the_solver_needs(tmp_path):
    rng = np.random.default_rng(0)
    fields = random_plan(rng)
    plan = Plan.from_dict(fields)
    table = from_requests([random_request(rng, fields, lists=0.3) for _ in range(80)], plan)
    halves = [np.arange(3), np.arange(3, 80)]
    write_parquet(tmp_path / "a.parquet", [arrow_table(table.take(half), half) for half in halves])
    before, after = (
        solve_table(each, plan) for each in (table, read_sessions(str(tmp_path), plan, Reading()))
    )
    assert after.objective == pytest.approx(before.objective)
    assert [c.without_prices for c in after.commitments] == pytest.approx(
        [c.without_prices for c in before.commitments]
    )
