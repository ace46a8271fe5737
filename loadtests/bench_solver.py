"""The solver against the whole LP, against its own pass, and against a cold start."""

import json
import pickle
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from loadtests.row import Row, duration, timed
from loadtests.whole_lp import problem_of
from loadtests.workloads import binding, three_commitments, topic_floors, traffic, with_matrices
from pacerank.arrays import owners
from pacerank.files.parquet_writer import arrow_table, write_parquet
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading
from pacerank.offline.solve import solve_on_cluster, solve_table
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.dual import Optimum, solve_dual
from pacerank.solver.hindsight import program_of
from pacerank.solver.pages import Pages
from pacerank.solver.program import Program

_LP_SECONDS = 120.0


class Case:
    def __init__(self, table: Table, plan: Plan) -> None:
        self.meters = Meters(plan)
        self.pages: Pages = compile_pages(table, self.meters)

    def program(self) -> Program:
        """Made anew each time, so that a solve pays for measuring the traffic too."""
        return program_of(replace(self.pages), self.meters, np.ones(len(self.meters.amount)))

    def solve(self, gap: float) -> Optimum:
        optimum = solve_dual(self.program(), gap)
        if optimum.gap > gap or optimum.shortfall.any():
            raise RuntimeError(f"stopped at a gap of {optimum.gap}")
        return optimum


def against_whole_lp() -> Iterator[Row]:
    yield _against_lp("Solve 2,000 × 20 × 20, 3 commitments, gap 1e-6", traffic(2_000), 500)
    yield _against_lp("The same with full matrices", with_matrices(traffic(2_000)), 50)


def _against_lp(work: str, table: Table, target: float) -> Row:
    plan = binding(three_commitments(), table)
    case = Case(table, plan)
    problem = pickle.dumps(tuple(problem_of(table, plan)))
    optimum = case.solve(1e-6).upper
    (ours,) = timed(lambda: case.solve(1e-6))
    fastest = _LP_SECONDS
    name = "neither done in"
    for solver in ("PDLP", "HiGHS"):  # HiGHS is stopped once it is slower than PDLP
        command = [sys.executable, "-m", "loadtests.whole_lp", solver, str(fastest)]
        seconds, found = json.loads(subprocess.check_output(command, input=problem))
        if found is not None and not np.isclose(found, optimum, rtol=1e-5):
            raise RuntimeError(f"{solver} found {found}, not {optimum}")
        if found is not None and seconds < fastest:
            fastest = seconds
            name = f"{solver},"
    return Row(work, duration(ours), f"{name} {duration(fastest)}", fastest / ours, target)


def large() -> Iterator[Row]:
    tenth = yield from _in_passes(
        "100,000 × 20, 3 commitments, gap 1e-5", traffic(100_000), 0, 1e-5, None
    )
    whole = yield from _in_passes(
        "1,000,000 × 20, 3 commitments, gap 1e-5", traffic(1_000_000), 0, 1e-5, 12
    )
    yield Row("Ten times the sessions", duration(whole), duration(tenth), whole / tenth, 10, True)
    wide = yield from _in_passes(
        "100,000 × 200, 3 commitments, gap 1e-5", traffic(100_000, 200), 0, 1e-5, None
    )
    yield Row("Ten times the items", duration(wide), duration(tenth), wide / tenth, 10, True)
    yield from _in_passes(
        "100,000 × 20, 300 commitments, gap 1e-4", traffic(100_000, topics=300), 300, 1e-4, 200
    )


def _in_passes(
    work: str, table: Table, topics: int, gap: float, target: float | None
) -> Generator[Row, None, float]:
    plan = binding(topic_floors(topics) if topics else three_commitments(), table)
    case = Case(table, plan)
    program = case.program()
    duals = case.solve(gap).duals
    solve, one_pass = timed(lambda: case.solve(gap), lambda: program.evaluate(duals), rounds=3)
    yield Row(
        f"Solve {work}",
        duration(solve),
        f"one pass, {duration(one_pass)}",
        solve / one_pass,
        target,
        True,
    )
    if target:
        peak = _peak_bytes(lambda: Case(table, plan).solve(gap))
        arrays = sum(array.nbytes for array in case.pages.arrays)
        yield Row(
            "its peak memory, compiling included",
            f"{peak / 1e6:,.0f} MB",
            f"the arrays, {arrays / 1e6:,.0f} MB",
            peak / arrays,
            2,
            True,
        )
    return solve


def _peak_bytes(function: Callable[[], object]) -> int:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def warm() -> Iterator[Row]:
    yield from (_warm(4_000, 2e-5), _warm(100_000, 1e-5))


def _warm(sessions: int, gap: float) -> Row:
    """A warm start against a cold one, after 2% of the sessions change and each floor rises 0.2%."""
    table = traffic(sessions + sessions // 50)
    old = table.take(np.arange(sessions))
    new = table.take(np.arange(sessions) + sessions // 50)
    plan = binding(three_commitments(), old)
    before = Case(old, plan).solve(gap)
    raised = tuple(replace(c, at_least=1.002 * c.bounds[0][1]) for c in plan.commitments)
    program = Case(new, replace(plan, commitments=raised)).program()
    again, cold = timed(
        lambda: solve_dual(program, gap, before.guess), lambda: solve_dual(program, gap), rounds=15
    )
    return Row(
        f"Re-solve {sessions:,} after a small drift",
        duration(again),
        f"cold, {duration(cold)}",
        cold / again,
        3,
    )


def files() -> Iterator[Row]:
    table = traffic(1_000_000)
    plan = binding(three_commitments(), table)
    publisher = table.attributes["publisher"]
    columns = {
        "session_id": owners(table.starts),
        "id": np.arange(table.items) * 7919 % 50_000,
        "publisher": pa.array(publisher.vocabulary).take(publisher.codes),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sessions.parquet")
        pq.write_table(pa.table(columns | table.numbers), path)
        read, arrow = timed(
            lambda: read_sessions(str(path), plan, Reading()),
            lambda: pq.read_table(path),
            rounds=3,
        )
    yield Row(
        "Read and check 1,000,000 × 20 from Parquet",
        duration(read),
        f"Arrow's own read, {duration(arrow)}",
        read / arrow,
        1.5,
        True,
    )


def cluster() -> Iterator[Row]:
    from distributed import LocalCluster

    table = traffic(400_000)
    options = {"dashboard_address": "127.0.0.1:0"}
    plan = binding(three_commitments(), table)
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=options
        ) as local,
    ):
        for number, ids in enumerate(np.split(np.arange(len(table)), 8)):
            write_parquet(Path(folder, f"{number}.parquet"), [arrow_table(table.take(ids), ids)])
        remote = solve_on_cluster(folder, plan, local.scheduler_address, Reading(), 1e-5).seconds
    here = solve_table(table, plan, 1e-5).seconds
    work = "Solve 400,000 × 20 in 8 files on 2 Dask workers, gap 1e-5"
    yield Row(work, duration(remote), f"in one process, {duration(here)}", remote / here)


def sample_precision() -> Iterator[Row]:
    """How far prices from a sample miss the floors on all the traffic, as a root mean square."""
    table = traffic(1_000_000)
    case = Case(table, binding(three_commitments(), table))
    whole = case.program()
    rng = np.random.default_rng(0)
    for size in (1_000, 4_000, 40_000):
        errors = []
        for _ in range(20):
            part = case.pages.take(rng.integers(len(table), size=size))
            program = program_of(part, case.meters, np.full(3, size / len(table)))
            cut = whole.evaluate(solve_dual(program, 1e-7).duals)
            errors.append(cut.slope / cut.totals[:, whole.rows.amount].sum(axis=0))
        error = float(np.sqrt(np.mean(np.square(errors), axis=0)).max())
        yield Row(
            f"Delivery error of prices from {size:,} sessions",
            f"{error:.2%}",
            f"1/√n, {size**-0.5:.2%}",
            error * size**0.5,
        )
