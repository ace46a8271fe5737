"""Solve a file of sessions, or sessions in memory."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

from pacerank.delivery.arm_checks import check_arm_objectives
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.files.sessions import from_requests, read_sessions
from pacerank.files.source import Reading, sources
from pacerank.offline.replay import as_learned
from pacerank.plan.fields import Field
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.table import Table
from pacerank.solver.cluster import DaskCluster
from pacerank.solver.compile import compile_pages
from pacerank.solver.hindsight import Solution, solve_traffic
from pacerank.solver.partitions import (
    Partitions,
    blocks_for,
    load_parts,
    refuse_split_sessions,
    written_out_on,
)
from pacerank.solver.summary import Summary
from pacerank.solver.unsteered import table_within_rooms


def solve(
    sessions: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
    plan: Plan,
    *,
    gap: float | None = None,
) -> Solution:
    """The most that these sessions could earn while keeping the plan, and the prices that do it.

    `sessions` is the path of a session file or folder, or rank requests. They are one period, or a
    sample of one if the plan has `expected_sessions`. `gap` is the relative precision wanted.

    >>> plan = Plan.parse('''
    ... objective: dwell
    ... positions: [1.0]
    ... commitments: [{name: b, signal: impression, where: {by: B}, at_least: 3}]''')
    >>> page = {"items": [{"id": 1, "signals": {"dwell": 5}},
    ...                   {"id": 2, "signals": {"dwell": 3}, "attributes": {"by": "B"}}]}
    >>> solution = solve([page] * 10, plan)
    >>> round(solution.objective, 6), round(solution.prices["b"], 6)
    (44.0, 2.0)
    """
    if isinstance(sessions, str | os.PathLike):
        table = read_sessions(os.fspath(sessions), plan, Reading(advice=""))
    else:
        table = from_requests(sessions, plan)
    if not len(table):
        raise InputError("sessions: there are none")
    return solve_table(table, plan, gap)


def solve_table(table: Table, plan: Plan, gap: float | None = None) -> Solution:
    table = as_learned(table, plan)
    meters = Meters(written_out_for(table, plan))
    summary = Summary.of(table)
    require_objective(plan, summary.vocabulary.signals)
    pages = compile_pages(table, meters, timed=True)
    # This works out what the pages that prices do not move yield, within what the hard caps allow.
    within_rooms = partial(table_within_rooms, table, meters, True)
    return solve_traffic(pages, meters, summary, gap, within_rooms)


def solve_on_cluster(
    path: str, plan: Plan, scheduler: str, reading: Reading, gap: float | None = None
) -> Solution:
    """Solve with each file as a partition. The workers must see the files at the same path."""
    if path == "-":
        raise InputError("--scheduler: workers cannot read standard input; give a folder")
    paths = [os.path.abspath(file.name) for file in sources(path)]
    with closing(DaskCluster(scheduler)) as runner:
        plan = written_out_on(runner, paths, plan, reading)
        parts = load_parts(runner, paths, plan, reading, True, blocks_for(len(paths)))
        if not parts:
            raise InputError(f"{path}: no sessions")
        refuse_split_sessions(parts)
        for part in parts:
            reading.skipped += part.about.reading.skipped
            reading.examples += part.about.reading.examples[: 3 - len(reading.examples)]
        summary = Summary.joined([part.about.summary for part in parts])
        require_objective(plan, summary.vocabulary.signals)
        meters = Meters(plan)
        partitions = Partitions(runner, parts)
        within_rooms = partial(partitions.within_rooms, meters, reading)
        return solve_traffic(partitions, meters, summary, gap, within_rooms)


def require_objective(plan: Plan, signals: set[str]) -> None:
    """Raise InputError if the sessions have none of the signals that an objective needs."""
    wanted = [name for name in plan.objective if name in plan.signals]
    if len(wanted) == len(plan.objective) and signals.isdisjoint(wanted):
        hint = did_you_mean(wanted[0], signals)
        raise InputError(f"objective: no signal {quoted(wanted[0])} in these sessions{hint}")
    if any(arm.objective for arm in plan.arms):
        check_arm_objectives(plan, signals, Field(plan.to_dict(), lambda path: "plan"))
