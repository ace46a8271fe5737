"""The command line. It imports next to nothing, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from app.settings import AppSettings
from pacerank import defaults
from pacerank.errors import InputError, StoreError
from pacerank.runtime.cores import limit_threads
from pacerank.runtime.process import loading
from pacerank.runtime.settings import add_flags
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings, add_job_flags

_SESSIONS = "sessions as JSON Lines, CSV or Parquet: a file, a folder, or - for standard input"
_URL = f"the service (default: PACERANK_URL, or {defaults.URL})"


def main(argv: Sequence[str] | None = None) -> None:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        sys.exit(2)
    limit_threads()
    try:
        # Given `argv`, it runs inside another program, whose collector it leaves alone.
        with loading() if argv is None else nullcontext():
            command = import_module(f"pacerank_cli.commands.{arguments.command}")
        command.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        sys.exit("\n".join(f"pacerank: {line}" for line in error.lines))
    except StoreError as error:
        sys.exit(f"pacerank: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        sys.exit(f"pacerank: {error.filename or 'system'}: {error.strerror or error}")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pacerank", description="Rank pages for engagement while keeping commitments."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and end")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str, prints: bool = True) -> argparse.ArgumentParser:
        subcommand = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if prints:
            subcommand.add_argument("--json", action="store_true", help="print the result as JSON")
        return subcommand

    def on_file(
        name: str, text: str, plan: bool | None = True, holds: str = _SESSIONS
    ) -> argparse.ArgumentParser:
        subcommand = command(name, text)
        subcommand.add_argument("file", metavar="FILE", help=holds)
        if plan is not None:
            subcommand.add_argument("--plan", required=plan, help="the plan, as YAML or JSON")
        subcommand.add_argument(
            "--encoding", help="the files' code page, if it is not UTF-8 or UTF-16"
        )
        subcommand.add_argument(
            "--skip-bad-lines", action="store_true", help="skip and count bad lines"
        )
        subcommand.add_argument(
            "--column",
            action="append",
            default=[],
            type=_column,
            metavar="OURS=THEIRS",
            help="a table's own name for one of our columns",
        )
        if holds == _SESSIONS:
            subcommand.add_argument(
                "--items", metavar="FILE", help="a table of items, joined on id"
            )
            subcommand.add_argument(
                "--keep-unknown-items",
                action="store_true",
                help="keep the items that --items lacks",
            )
        return subcommand

    def on_service(name: str, text: str) -> argparse.ArgumentParser:
        subcommand = command(name, text)
        subcommand.add_argument("--url", help=_URL)
        subcommand.add_argument(
            "--data-dir", help="where to find the admin token, if PACERANK_ADMIN_TOKEN is not set"
        )
        return subcommand

    demo = command("demo", "Run the whole system on generated traffic.")
    demo.add_argument(
        "--keep",
        action="store_true",
        help="keep it up, with traffic and an example site, until Ctrl-C",
    )
    demo.add_argument("--port", help="the port to listen on (default: any that is free)")
    demo.add_argument("--workers", help="serving processes (default 1)")
    demo.add_argument("--metrics-port", help="the port of the pricing job's /metrics")

    init = on_file("init", "Write a starter plan from your sessions.", plan=None)
    init.add_argument("--out", metavar="PLAN", help="write it to this new file, not to the screen")
    init.add_argument("--objective", metavar="SIGNAL", help="the signal to maximise")

    solve = on_file("solve", "Find the hindsight optimum and its prices.")
    solve.add_argument("--gap", type=_positive, help="the relative precision (default: by size)")
    solve.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")

    replay = on_file("replay", "Run the live loop on a simulated clock, and compare policies.")
    replay.add_argument(
        "--policy",
        type=_policy,
        metavar="NAME",
        help="run only paced, paper, none, stationary or stationary:STEP",
    )
    replay.add_argument(
        "--rankings", metavar="OUT", help="write each session's ranking as JSON Lines"
    )
    replay.add_argument("--report", metavar="OUT.html", help="write a report")
    replay.add_argument(
        "--observed-ratio",
        type=_positive,
        metavar="R",
        help="draw feedback at random, at R times the predictions",
    )
    replay.add_argument("--seed", type=int, default=0, help="for --observed-ratio and outcomes")

    study = on_file("study", "Run the paper's experiments on your sessions.")
    study.add_argument("--report", metavar="OUT.html", help="write a report")
    study.add_argument(
        "--commitment", metavar="NAME", help="the promise to scale (default: the first)"
    )

    quote = on_file("quote", "Cost a commitment before you sign it.")
    quote.add_argument(
        "--commitment",
        required=True,
        help="YAML or JSON, a file of it, or the name of one in the plan",
    )

    on_file(
        "positions",
        "Estimate slot weights from a click log.",
        None,
        "a table with slot and clicked, and prediction if you have it",
    )

    export = command("export", "Join a page log into a table with a row for each candidate.")
    export.add_argument("folders", nargs="+", metavar="DIR", help="each host's --page-log")
    export.add_argument("--out", required=True, metavar="FILE", help="a .parquet or .csv file")
    export.add_argument("--from", dest="start", metavar="TIME", help="a date or a time, in UTC")
    export.add_argument("--to", dest="end", metavar="TIME", help="a time, or the last date")
    for flag, metavar, text in (
        ("--item", "ID", "only this item's rows"),
        ("--page", "PAGE_ID", "only this page's rows"),
        ("--commitment", "NAME", "only the rows that count toward this one"),
    ):
        export.add_argument(
            flag, action="append", default=[], metavar=metavar, help=f"{text}; may be repeated"
        )

    serve = command(
        "serve", "Serve /rank; with no --redis-url, run a store and the pricing job too.", False
    )
    add_flags(serve, ServeSettings, AppSettings, JobSettings)
    add_job_flags(command("price", "Run the pricing job.", prints=False))

    send = on_file("send", "Post sessions to a running service.", plan=False)
    send.add_argument("--url", help=_URL)
    send.add_argument(
        "--rate", type=_positive, help="sessions a second (default: as fast as it can)"
    )

    send.add_argument(
        "--form",
        choices=("items", "columns"),
        help="the form of the candidates (default: as in the file)",
    )
    send.add_argument(
        "--msgpack", action="store_true", help="send MessagePack, with binary columns"
    )
    send.add_argument(
        "--react", action="store_true", help="answer each page with events drawn at random"
    )
    send.add_argument("--seed", type=int, default=0, help="for --react")
    send.add_argument("--data-dir", help="where --react finds the admin token, to read the plan")
    on_service("status", "Show live delivery against each promise.")

    apply = on_service("apply", "Show what a plan would change, and then publish it.")
    apply.add_argument("plan", metavar="PLAN", help="the plan, as YAML or JSON")
    book = on_service("book", "Show what adding one commitment would change, and then publish it.")
    book.add_argument("deal", metavar="DEAL", help="the commitment, as a file of YAML or JSON")
    for edit in (apply, book):
        edit.add_argument("--dry-run", action="store_true", help="publish nothing")
        edit.add_argument("--yes", action="store_true", help="publish without asking")
        edit.add_argument("--encoding", help="the file's code page, if it is not UTF-8 or UTF-16")

    for name, text in (("pause", "Stop pricing a commitment."), ("resume", "Price it again.")):
        on_service(name, text).add_argument("name", metavar="NAME", help="the commitment")

    experiment = on_service("experiment", "Say how each arm of an experiment does.")
    experiment.add_argument("--name", help="an earlier experiment (default: the running one)")

    history = on_service("history", "Show how each promise ended, newest first.")
    history.add_argument("--commitment", metavar="NAME", help="only this one")
    statement = on_service("statement", "Show what customers owe for what has ended.")
    statement.add_argument("--customer", metavar="NAME", help="only this one")
    for report in (history, statement):
        report.add_argument("--csv", action="store_true", help="print CSV, for programs")
        report.add_argument("--excel", action="store_true", help="print CSV that Excel opens")
        report.add_argument("--from", dest="start", metavar="TIME", help="a date or a time")
        report.add_argument("--to", dest="end", metavar="TIME", help="a time, or the last date")

    invoice = on_service("invoice", "Issue an invoice, list the invoices, or show one.")
    invoice.add_argument("--customer", metavar="NAME", help="whom to invoice, or whose to list")
    invoice.add_argument("--to", metavar="TIME", help="a time, or the last date (default: now)")
    invoice.add_argument("--dry-run", action="store_true", help="issue nothing")
    invoice.add_argument("--yes", action="store_true", help="issue without asking")
    invoice.add_argument(
        "--idempotency-key", metavar="KEY", help="a repeat with this key gets the same invoice"
    )
    reading = invoice.add_mutually_exclusive_group()
    reading.add_argument("--list", action="store_true", help="list the invoices, newest first")
    reading.add_argument("--show", type=int, metavar="NUMBER", help="show this invoice")
    invoice.add_argument("--csv", "--excel", action="store_true", help="print CSV that Excel opens")
    for bill in (statement, invoice):
        bill.add_argument("--currency", help="only the lines in this one; '' for those with none")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *ignored: object) -> None:
        print("pacerank", import_module("importlib.metadata").version("pacerank"))
        parser.exit()


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < 1e12:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def _column(text: str) -> tuple[str, str]:
    ours, _, theirs = (part.strip() for part in text.partition("="))
    if not (ours and theirs):
        raise argparse.ArgumentTypeError(f"{text!r} is not OURS=THEIRS, as in session_id=view_id")
    return ours, theirs


def _policy(text: str) -> str:
    name, colon, step = text.partition(":")
    if name == "stationary" and colon:
        return f"{name}:{_positive(step):g}"
    if text not in ("paced", "paper", "none", "stationary"):
        raise argparse.ArgumentTypeError(f"{text!r} is not paced, paper, none or stationary")
    return text
