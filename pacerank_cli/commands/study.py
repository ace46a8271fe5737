"""`pacerank study`: run the experiments of the paper by Shah, Soni and Chevalier."""

import argparse
from pathlib import Path

from pacerank.offline.replay import as_learned
from pacerank.offline.study import STEPS, study
from pacerank.sessions.matching import written_out_for
from pacerank_cli.inputs import check_output, plan_of, sessions_of
from pacerank_cli.output import note, print_json, print_table, progress
from pacerank_cli.report.study import study_report


def run(arguments: argparse.Namespace) -> None:
    plan = plan_of(arguments)
    check_output(arguments.report, arguments)
    table, _ = sessions_of(arguments, plan)
    table = as_learned(table, plan)  # with the values that learning would have given the items
    # `written_out_for` gives the plan a commitment for each value of `each` in the table.
    with progress("Studying", STEPS) as advance:
        result = study(table, written_out_for(table, plan), arguments.commitment, advance)
    if arguments.report:
        Path(arguments.report).write_text(study_report(result), encoding="utf-8")
        note(f"The report is in {arguments.report}")
    if arguments.json:
        print_json(result)
        return
    # Each row is for prices that were learned once, on the first share `epsilon` of the sessions.
    # Both ratios are of the objective to the optimum, and the online one leaves those sessions out.
    print_table(
        ("epsilon", "competitive ratio", "online ratio", "worst promise"),
        (
            (
                point.epsilon,
                point.competitive_ratio,
                point.online_ratio,
                f"{min(point.kept.values(), default=1):.2%}",
            )
            for point in result.epsilons
        ),
    )
