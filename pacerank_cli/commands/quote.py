"""`pacerank quote`: cost a commitment on a file of sessions."""

import argparse
import os
from dataclasses import replace

from pacerank.delivery.quote import proposal_written_out, with_proposal
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.offline.rehearsal import rehearsed
from pacerank.offline.replay import as_learned
from pacerank.plan.fields import load_document, parse_document
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.solver.compile import compile_pages
from pacerank.solver.quote import quote
from pacerank.solver.summary import Summary, with_volume
from pacerank_cli.inputs import plan_of, sessions_of
from pacerank_cli.output import number, print_json, print_table, printable

_PERIODS_REHEARSED = 31


def run(arguments: argparse.Namespace) -> None:
    given = plan_of(arguments)
    plan = _with_it_last(given, arguments.commitment, arguments.encoding)
    table, _ = sessions_of(arguments, given, read_for=plan)
    table = as_learned(table, plan)
    proposal = with_volume(plan, table)
    plan = proposal_written_out(table, proposal)
    meters, summary = Meters(plan), Summary.of(table)
    portion = summary.portions(plan)
    timed = bool(portion[-1]) and table.times is not None
    if not timed:  # the file stands for the flight's own days, as for most deals not yet signed
        portion = replace(summary, times=None).portions(plan)
        span = plan.commitments[-1].flight
        portion *= [not (span and c.flight) or c.flight.overlap(span) > 0 for c in plan.commitments]
    result = quote(compile_pages(table, meters, timed), meters, summary, portion)
    sessions = plan.expected_sessions or summary.sessions
    result = rehearsed(result, table, proposal, sessions, _PERIODS_REHEARSED)
    if arguments.json:
        print_json(result)
        return
    print(printable(f"{result.name}: {result.state}" + (f"; {result.note}" if result.note else "")))
    print(
        f"Asked for {number(result.asked)}. It gets {number(result.anyway)} anyway, "
        f"and could reach {number(result.most)}."
    )
    print(
        f"With hindsight it costs {number(result.cost)} of the objective ({result.cost_share:.2%}), "
        f"and one more unit {number(result.marginal_cost)}."
    )
    low, high = map(number, result.expected_cost_range or (0.0, 0.0))
    print(
        f"Paced live, expect it to cost {number(result.expected_cost or 0.0)} ({low} to {high}), "
        f"with a chance of {result.chance:.0%} that it is kept."
    )
    print_table(
        ("promise", "cost", "one more unit"),
        ((p.bound, p.cost, p.marginal_cost) for p in result.curve),
    )


def _with_it_last(plan: Plan, text: str, encoding: str | None) -> Plan:
    names = [each.name for each in plan.commitments]
    if text in names:
        return replace(
            plan, commitments=tuple(sorted(plan.commitments, key=lambda c: c.name == text))
        )
    if os.path.isfile(text):
        return with_proposal(plan, load_document(text, encoding))
    if ":" not in text:
        raise InputError(
            f"--commitment: {quoted(text)} is not a file or a name in the plan{did_you_mean(text, names)}"
        )
    return with_proposal(plan, parse_document(text, "--commitment"))
