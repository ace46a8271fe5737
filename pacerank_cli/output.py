"""Results on standard output; progress and notes on standard error."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import msgspec
from rich import box, get_console
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from pacerank.errors import InputError, plain

if TYPE_CHECKING:
    from pacerank.solver.hindsight import Outcome

PAGE_WIDTH = 80
_MOST_DECIMALS = 12  # with more, a rounding error near 0 would be written out at great length
_JOINERS = "\u200c\u200d"  # invisible, but Persian, Sinhala and other scripts are spelled with them


def print_json(result: object) -> None:
    sys.stdout.write(msgspec.json.format(msgspec.json.encode(result)).decode() + "\n")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], width: int = 200) -> None:
    """Print rows under headers. `width` applies when the output is not a terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(number(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else width).print(table)


def print_csv(content: bytes) -> None:
    """Write CSV as bytes, so that the terminal's code page and line endings do not change it."""
    sys.stdout.buffer.write(content)


def csv_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """What `--csv` and `--excel` ask of a route. It is empty without them."""
    if arguments.excel:
        return {"format": "csv", "excel": "true"}
    return {"format": "csv"} if arguments.csv else {}


def print_wrapped(text: str, indent: int = 0) -> None:
    """Print text wrapped to 80 columns. A character of some scripts takes two columns, or none."""
    for line in Text(printable(text)).wrap(get_console(), PAGE_WIDTH - indent):
        print(" " * indent + line.plain.rstrip())


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def confirm(question: str, otherwise: str) -> None:
    """Ask a question, and raise InputError unless the answer on standard input is yes.

    `otherwise` begins that error's message. The end of the input counts as no.
    """
    print(printable(f"{question} [y/N] "), end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError(f"{otherwise}; answer y, or give --yes")


def printable(text: str) -> str:
    """The text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(
        char if char.isprintable() or char in _JOINERS else ascii(char)[1:-1] for char in text
    )


def number(value: object) -> str:
    """A number to about five significant digits, written out in full. None gives empty text."""
    if value is None:
        return ""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    return plain(round(value, _MOST_DECIMALS), 5)


def promise(at_least: float | None, at_most: float | None) -> str:
    if at_least is not None and at_most is not None:
        return f"{number(at_least)} to {number(at_most)}"
    return f"at least {number(at_least)}" if at_most is None else f"at most {number(at_most)}"


def outcome_row(outcome: "Outcome") -> tuple[object, ...]:
    promised = promise(outcome.at_least, outcome.at_most)
    return (
        outcome.name,
        promised,
        outcome.without_prices,
        outcome.delivered,
        outcome.price,
        outcome.state,
    )


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar, and the function that advances it. Off a terminal it is printed once, when done."""
    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)
        bar.update(task, completed=total)


def print_learning(learning: Mapping[str, Mapping[str, Any]]) -> None:
    """Print the status's `learning`. A service of an earlier release gives no summaries or findings."""
    if not learning:
        return
    print_table(
        ("learned", "items", "events", "error as sent", "error corrected", "trust", "rests on"),
        (_learning_row(name, learned) for name, learned in learning.items()),
    )
    for name, learned in learning.items():
        if summary := learned.get("summary"):
            print_wrapped(f"{name}: {summary}")
        for finding in learned.get("findings", []):
            print_wrapped(f"- {finding}", indent=2)


def _learning_row(name: str, learned: Mapping[str, Any]) -> tuple[object, ...]:
    return (
        f"{name} (watched)" if learned["watch"] else name,
        learned["items"],
        round(learned["events"]),
        learned["error_as_sent"],
        learned["error_corrected"],
        None if learned.get("has_predictions") is False else learned["trust"],
        learned.get("rests_on"),
    )
