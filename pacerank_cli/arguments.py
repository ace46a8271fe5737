"""The arguments of each command.

They are declared apart from `commands`, whose modules load NumPy and more, so that `--help`
answers at once.
"""

import argparse
from importlib import import_module
from typing import Literal, TypeAlias

from app.settings import AppSettings
from pacerank import defaults
from pacerank.runtime.settings import add_flags
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings, add_job_flags

_Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_SESSIONS = "sessions as JSON Lines, CSV or Parquet: a file, a folder, or - for standard input"
_URL = f"the service (default: PACERANK_URL, or {defaults.URL})"
_CURRENCY = "only the lines in this one; '' for those with none"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pacerank", description="Rank pages for engagement while keeping commitments."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and end")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    _add_demo(commands)
    _add_init(commands)
    _add_solve(commands)
    _add_replay(commands)
    _add_study(commands)
    _add_quote(commands)
    _add_positions(commands)
    _add_export(commands)
    _add_serve(commands)
    _add_price(commands)
    _add_send(commands)
    _add_status(commands)
    _add_apply(commands)
    _add_book(commands)
    _add_pause(commands)
    _add_resume(commands)
    _add_experiment(commands)
    _add_history(commands)
    _add_statement(commands)
    _add_invoice(commands)
    return parser


def _add_demo(commands: _Commands) -> None:
    demo = _command(commands, "demo", "Run the whole system on generated traffic.")
    demo.add_argument(
        "--keep",
        action="store_true",
        help="keep it up, with traffic and an example site, until Ctrl-C",
    )
    demo.add_argument("--port", help="the port to listen on (default: any that is free)")
    demo.add_argument("--workers", help="serving processes (default 1)")
    demo.add_argument("--metrics-port", help="the port of the pricing job's /metrics")


def _add_init(commands: _Commands) -> None:
    init = _on_sessions(commands, "init", "Write a starter plan from your sessions.", plan="none")
    init.add_argument("--out", metavar="PLAN", help="write it to this new file, not to the screen")
    init.add_argument("--objective", metavar="SIGNAL", help="the signal to maximise")


def _add_solve(commands: _Commands) -> None:
    solve = _on_sessions(commands, "solve", "Find the hindsight optimum and its prices.")
    solve.add_argument("--gap", type=_positive, help="the relative precision (default: by size)")
    solve.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")


def _add_replay(commands: _Commands) -> None:
    replay = _on_sessions(
        commands, "replay", "Run the live loop on a simulated clock, and compare policies."
    )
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


def _add_study(commands: _Commands) -> None:
    study = _on_sessions(commands, "study", "Run the paper's experiments on your sessions.")
    study.add_argument("--report", metavar="OUT.html", help="write a report")
    study.add_argument(
        "--commitment", metavar="NAME", help="the promise to scale (default: the first)"
    )


def _add_quote(commands: _Commands) -> None:
    quote = _on_sessions(commands, "quote", "Cost a commitment before you sign it.")
    quote.add_argument(
        "--commitment",
        required=True,
        help="YAML or JSON, a file of it, or the name of one in the plan",
    )


def _add_positions(commands: _Commands) -> None:
    positions = _command(commands, "positions", "Estimate slot weights from a click log.")
    positions.add_argument(
        "file", metavar="FILE", help="a table with slot and clicked, and prediction if you have it"
    )
    _add_reading_flags(positions)


def _add_export(commands: _Commands) -> None:
    export = _command(
        commands, "export", "Join a page log into a table with a row for each candidate."
    )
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


def _add_serve(commands: _Commands) -> None:
    serve = _command(
        commands,
        "serve",
        "Serve /rank; with no --redis-url, run a store and the pricing job too.",
        prints=False,
    )
    add_flags(serve, ServeSettings, AppSettings, JobSettings)


def _add_price(commands: _Commands) -> None:
    price = _command(commands, "price", "Run the pricing job.", prints=False)
    add_job_flags(price)


def _add_send(commands: _Commands) -> None:
    send = _on_sessions(commands, "send", "Post sessions to a running service.", plan="optional")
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


def _add_status(commands: _Commands) -> None:
    _on_service(commands, "status", "Show live delivery against each promise.")


def _add_apply(commands: _Commands) -> None:
    apply = _on_service(commands, "apply", "Show what a plan would change, and then publish it.")
    apply.add_argument("plan", metavar="PLAN", help="the plan, as YAML or JSON")
    _add_publishing_flags(apply)


def _add_book(commands: _Commands) -> None:
    book = _on_service(
        commands, "book", "Show what adding one commitment would change, and then publish it."
    )
    book.add_argument("deal", metavar="DEAL", help="the commitment, as a file of YAML or JSON")
    _add_publishing_flags(book)


def _add_pause(commands: _Commands) -> None:
    pause = _on_service(commands, "pause", "Stop pricing a commitment.")
    pause.add_argument("name", metavar="NAME", help="the commitment")


def _add_resume(commands: _Commands) -> None:
    resume = _on_service(commands, "resume", "Price it again.")
    resume.add_argument("name", metavar="NAME", help="the commitment")


def _add_experiment(commands: _Commands) -> None:
    experiment = _on_service(commands, "experiment", "Say how each arm of an experiment does.")
    experiment.add_argument("--name", help="an earlier experiment (default: the running one)")


def _add_history(commands: _Commands) -> None:
    history = _on_service(commands, "history", "Show how each promise ended, newest first.")
    history.add_argument("--commitment", metavar="NAME", help="only this one")
    _add_report_flags(history)


def _add_statement(commands: _Commands) -> None:
    statement = _on_service(commands, "statement", "Show what customers owe for what has ended.")
    statement.add_argument("--customer", metavar="NAME", help="only this one")
    _add_report_flags(statement)
    statement.add_argument("--currency", help=_CURRENCY)


def _add_invoice(commands: _Commands) -> None:
    invoice = _on_service(commands, "invoice", "Issue an invoice, list the invoices, or show one.")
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
    invoice.add_argument("--currency", help=_CURRENCY)


def _command(
    commands: _Commands, name: str, text: str, prints: bool = True
) -> argparse.ArgumentParser:
    """Add a command whose help is `text`. One that `prints` a result gets `--json`."""
    command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    if prints:
        command.add_argument("--json", action="store_true", help="print the result as JSON")
    return command


def _on_sessions(
    commands: _Commands,
    name: str,
    text: str,
    plan: Literal["required", "optional", "none"] = "required",
) -> argparse.ArgumentParser:
    """Add a command that reads a file of sessions."""
    command = _command(commands, name, text)
    command.add_argument("file", metavar="FILE", help=_SESSIONS)
    if plan != "none":
        command.add_argument(
            "--plan", required=plan == "required", help="the plan, as YAML or JSON"
        )
    _add_reading_flags(command)
    command.add_argument("--items", metavar="FILE", help="a table of items, joined on id")
    command.add_argument(
        "--keep-unknown-items", action="store_true", help="keep the items that --items lacks"
    )
    return command


def _on_service(commands: _Commands, name: str, text: str) -> argparse.ArgumentParser:
    """Add a command that calls the admin routes of a running service."""
    command = _command(commands, name, text)
    command.add_argument("--url", help=_URL)
    command.add_argument(
        "--data-dir", help="where to find the admin token, if PACERANK_ADMIN_TOKEN is not set"
    )
    return command


def _add_reading_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--encoding", help="the files' code page, if it is not UTF-8 or UTF-16")
    command.add_argument("--skip-bad-lines", action="store_true", help="skip and count bad lines")
    command.add_argument(
        "--column",
        action="append",
        default=[],
        type=_column,
        metavar="OURS=THEIRS",
        help="a table's own name for one of our columns",
    )


def _add_publishing_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--dry-run", action="store_true", help="publish nothing")
    command.add_argument("--yes", action="store_true", help="publish without asking")
    command.add_argument("--encoding", help="the file's code page, if it is not UTF-8 or UTF-16")


def _add_report_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--csv", action="store_true", help="print CSV, for programs")
    command.add_argument("--excel", action="store_true", help="print CSV that Excel opens")
    command.add_argument("--from", dest="start", metavar="TIME", help="a date or a time")
    command.add_argument("--to", dest="end", metavar="TIME", help="a time, or the last date")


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
