"""`pacerank init`: write a starter plan from sessions."""

import argparse
import shlex
import sys
from pathlib import Path

from pacerank.errors import InputError
from pacerank.offline.starter import starter_plan
from pacerank.plan.plan import Plan
from pacerank_cli.inputs import check_output, sessions_of
from pacerank_cli.output import note, print_json


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.out, arguments)
    if arguments.out and Path(arguments.out).exists():
        raise InputError(f"{arguments.out}: is there already; give another --out")
    table, _ = sessions_of(arguments, None)
    text = starter_plan(table, arguments.objective)
    if arguments.out:
        Path(arguments.out).write_text(text, encoding="utf-8")
        flags = [argument for pair in arguments.column for argument in ("--column", "=".join(pair))]
        if arguments.items:
            flags += ["--items", arguments.items]
        if arguments.keep_unknown_items:
            flags.append("--keep-unknown-items")
        if arguments.skip_bad_lines:
            flags.append("--skip-bad-lines")
        if arguments.encoding:
            flags += ["--encoding", arguments.encoding]
        words = shlex.join([arguments.file, *flags, "--plan", arguments.out])
        note(f"Wrote {arguments.out}. Next: pacerank replay {words}")
    if arguments.json:
        print_json(Plan.parse(text).to_dict())
    elif not arguments.out:
        sys.stdout.buffer.write(text.encode())
