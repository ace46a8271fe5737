"""A pass of the solver, against the portable code and against numba's code for this very processor."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from loadtests.row import Row, duration, timed

_ROOT = Path(__file__).parent.parent
_WITH_NUMBA = "e886eba"
_PORTABLY = "from pacerank.core.vectors import use_wide; use_wide(False)"
# A script that runs in this checkout or in numba's, and makes one pass for each line of input.
_PASSES = """
import sys
from loadtests.bench_solver import Case
from loadtests.workloads import binding, three_commitments, traffic

table = traffic(int(sys.argv[1]), int(sys.argv[2]))
case = Case(table, binding(three_commitments(), table))
program = case.program()
duals = case.solve(1e-5).duals
for _ in sys.stdin:
    program.evaluate(duals)
    print(flush=True)
"""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder) if find_spec("numba") and _check_out(_WITH_NUMBA, folder) else None
        if earlier is None:
            print(f"{_WITH_NUMBA} is left out: it needs numba and git's history", file=sys.stderr)
        yield from _compared(100_000, 20, earlier)
        yield from _compared(10_000, 200, earlier)


def _compared(sessions: int, items: int, earlier: Path | None) -> Iterator[Row]:
    runs = [(_ROOT, ""), (_ROOT, _PORTABLY)]
    if earlier:
        runs.append((earlier, ""))
    with ExitStack() as stack:
        passes = [stack.enter_context(_passes(*run, sessions, items)) for run in runs]
        ours, portable, *others = timed(*passes, rounds=41)
    work = f"A pass over {sessions:,} × {items}"
    yield Row(work, duration(ours), f"portable code, {duration(portable)}", ours / portable)
    for theirs in others:
        baseline = f"{_WITH_NUMBA}, {duration(theirs)}"
        yield Row(work, duration(ours), baseline, ours / theirs, 1, at_most=True)


def _check_out(commit: str, folder: str) -> bool:
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True)
    except FileNotFoundError:
        return False
    if archive.returncode:
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return True


@contextmanager
def _passes(tree: Path, first: str, sessions: int, items: int) -> Iterator[Callable[[], None]]:
    command = [sys.executable, "-c", first + _PASSES, str(sessions), str(items)]
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tree, env=environment
    ) as process:
        _one_pass(process)  # the first pass also waits for the sessions to be generated
        yield partial(_one_pass, process)


def _one_pass(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin
    assert process.stdout
    process.stdin.write(b"\n")
    if not process.stdout.readline():
        raise RuntimeError("the process that makes the passes has ended")
