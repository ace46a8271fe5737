"""`pacerank experiment`: say how each arm does beside `main`."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from pacerank_cli.client import admin_client
from pacerank_cli.output import (
    PAGE_WIDTH,
    number,
    print_json,
    print_table,
    print_wrapped,
    printable,
)

Reply: TypeAlias = Mapping[str, Any]

_REACH = 14  # characters of the plot on each side of 0
_PLOT_WIDTH = 2 * _REACH + 1
_MOST_COMMITMENTS = 20


def run(arguments: argparse.Namespace) -> None:
    with admin_client(arguments) as client:
        results = client.call("GET", "/admin/experiment", name=arguments.name)
    if arguments.json:
        print_json(results)
    else:
        show_results(results)


def show_results(results: Reply) -> None:
    arms = results["arms"]
    until = f"to {results['end']}" if results["end"] else "until now"
    print_wrapped(f"{results['name']}, from {results['start']} {until}")
    for arm in arms:
        print()
        print_wrapped(
            f"{arm['name']} ({number(100.0 * arm['share'])}%, {arm['sessions']:,} sessions)"
        )
        print_wrapped(arm["summary"], indent=2)
    for signal in arms[0]["signals"]:
        _print_signal(signal, arms)
    _print_commitments(arms)
    for warning in results["warnings"]:
        print_wrapped(f"Warning: {warning}")


def _print_signal(signal: str, arms: Sequence[Reply]) -> None:
    results = [arm["signals"][signal] for arm in arms]
    widest = max(abs(result[edge] or 0.0) for result in results for edge in ("low", "high"))
    print()
    print_wrapped(f"{signal} per session, and the 95% interval of its difference from main:")
    print("  " + "less | more".center(_PLOT_WIDTH) + f"{'difference':>12}{'mean':>12}  arm")
    for arm, result in zip(arms, results):
        figures = f"{number(result['difference']):>12} {number(result['mean']):>11}"
        print(f"  {_plot(result, widest):{_PLOT_WIDTH}}{figures}  {printable(arm['name'])}")


def _plot(result: Reply, widest: float) -> str:
    """Draw a difference and its interval, as in `..[--o--]..|....`.

    The bar marks zero, and `widest` is the value at the plot's edge.
    """
    if result["verdict"] is None or result["low"] is None:
        return ""
    low, middle, high = (
        _REACH + round(_REACH * result[name] / (widest or 1.0))
        for name in ("low", "difference", "high")
    )
    cells = ["-" if low < place < high else "." for place in range(_PLOT_WIDTH)]
    cells[_REACH] = "|"
    cells[low] = "["
    cells[high] = "]"
    cells[middle] = "o"
    return "".join(cells)


def _print_commitments(arms: Sequence[Reply]) -> None:
    names = sorted({name for arm in arms for name in arm["commitments"]})
    if not names:
        return
    rows = (
        (name, arm["name"], got["delivered"], got["per_session"])
        for name in names[:_MOST_COMMITMENTS]
        for arm in arms
        if (got := arm["commitments"].get(name))
    )
    print_table(("commitment", "arm", "delivered", "per session"), rows, PAGE_WIDTH)
    if len(names) > _MOST_COMMITMENTS:
        print(f"--json lists all {len(names):,} commitments.")
