"""The files that a command reads and writes."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pacerank.delivery.arm_checks import check_arm_objectives
from pacerank.errors import InputError, nearest, quoted
from pacerank.files.sessions import how_to_add, read_sessions
from pacerank.files.source import Reading
from pacerank.plan.fields import load_document
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table
from pacerank_cli.output import note


@contextmanager
def reading_of(arguments: argparse.Namespace) -> Iterator[Reading]:
    """How to read, from the flags. Afterwards it reports what was assumed or left out."""
    reading = Reading(
        arguments.encoding,
        arguments.skip_bad_lines,
        items=getattr(arguments, "items", None),
        columns=arguments.column,
        keep_unknown_items=getattr(arguments, "keep_unknown_items", False),
    )
    yield reading
    for text in reading.notes:
        note(text)
    if reading.skipped:
        lines = "line" if reading.skipped == 1 else "lines"
        note(f"Skipped {reading.skipped:,} bad {lines}, such as {reading.examples[0]}")


def plan_of(arguments: argparse.Namespace) -> Plan:
    return Plan.load(arguments.plan, arguments.encoding)


def sessions_of(
    arguments: argparse.Namespace, plan: Plan | None, read_for: Plan | None = None
) -> tuple[Table, int]:
    """The sessions, and how many lines were skipped. The signals of `plan` are checked in them.

    `read_for` is the plan that decides which columns are read, if that is another, such as `plan`
    with a deal to quote.
    """
    with reading_of(arguments) as reading:
        table = read_sessions(arguments.file, read_for or plan, reading)
    if plan is None and reading.page_views and not (table.attributes or reading.items):
        note(
            "This log has a row for each page view. Give --items FILE to add the items' attributes."
        )
    if reading.headers and table.times is None:
        note(
            "The table has no time column, so all of it counts as one period. --column time=NAME names one."
        )
    if np.diff(table.starts).max() < 2:
        note("Every page of this log has one item at most, so nothing in it can be reordered.")
    if plan:
        # A signal that the plan learns needs no predictions, if the file has its outcomes.
        _check_signals(arguments, plan, table.signals | (table.outcomes.keys() & plan.corrected))
    return table, reading.skipped


def check_output(path: str | None, arguments: argparse.Namespace) -> None:
    """Refuse, before the work is done, a path that cannot be written or that is an input."""
    if path is None:
        return
    target = Path(path).resolve()
    if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written; is its folder there?")
    inputs = (arguments.file, getattr(arguments, "plan", None), getattr(arguments, "items", None))
    if target in (Path(path).resolve() for path in inputs if path):
        raise InputError(f"{path}: is an input of this command; write somewhere else")


def _check_signals(arguments: argparse.Namespace, plan: Plan, found: set[str]) -> None:
    """Stop at a misspelt signal, or at an objective that the sessions lack altogether."""
    if any(arm.objective for arm in plan.arms):
        check_arm_objectives(plan, found, load_document(arguments.plan, arguments.encoding))
    named = {*plan.objective, *(commitment.signal for commitment in plan.commitments)}
    for name in (name for name in plan.signals if name in named and name not in found):
        near = nearest(name, found - set(plan.signals))
        if near is None and not (name in plan.objective and found.isdisjoint(plan.objective)):
            continue
        document = load_document(arguments.plan, arguments.encoding)
        field = document["objective"]
        if name not in plan.objective:
            field = next(
                entry["signal"]
                for entry in document["commitments"].items()
                if entry["signal"].text() == name
            )
        hint = f"; did you mean {quoted(near)}?" if near else f". {how_to_add(name)}"
        raise field.error(f"no signal {quoted(name)} in these sessions{hint}")
