"""`pacerank solve`: find the hindsight optimum and its prices."""

import argparse

import msgspec

from pacerank.errors import plain
from pacerank.offline.solve import solve_on_cluster, solve_table
from pacerank.solver.hindsight import Solution
from pacerank.solver.summary import with_volume
from pacerank_cli.inputs import plan_of, reading_of, sessions_of
from pacerank_cli.output import (
    note,
    number,
    outcome_row,
    print_json,
    print_table,
    printable,
)


def run(arguments: argparse.Namespace) -> None:
    plan = plan_of(arguments)
    if arguments.scheduler:
        with reading_of(arguments) as reading:
            solution = solve_on_cluster(
                arguments.file, plan, arguments.scheduler, reading, arguments.gap
            )
        skipped = reading.skipped
    else:
        table, skipped = sessions_of(arguments, plan)
        # `with_volume` gives a new plan if this one lacks `expected_sessions`, and the file spans
        # several periods.
        if with_volume(plan, table) is not plan:
            note(
                "These sessions span several periods but are solved as one. "
                "Set expected_sessions to scale the promises, or use `replay`."
            )
        solution = solve_table(table, plan, arguments.gap)
    if arguments.json:
        print_json(msgspec.to_builtins(solution) | {"skipped": skipped})
    else:
        _print(solution)


def _print(solution: Solution) -> None:
    kept = solution.objective / solution.unconstrained if solution.unconstrained else 1.0
    seconds = plain(solution.seconds, 2)
    print(f"{solution.sessions:,} sessions, solved in {seconds} s to a gap of {solution.gap:.1g}.")
    print(
        f"Objective {solution.objective:,.3f}: {kept:.2%} "
        f"of {solution.unconstrained:,.3f} with no commitments."
    )
    print_table(
        ("commitment", "promised", "without prices", "delivered", "price", "state"),
        map(outcome_row, solution.commitments),
    )
    for outcome in solution.commitments:
        if outcome.state == "unreachable":
            print(
                printable(
                    f"{outcome.name}: unreachable; the nearest it could get is {number(outcome.most)}"
                )
            )
        elif outcome.note:
            print(printable(f"{outcome.name}: {outcome.note}"))
