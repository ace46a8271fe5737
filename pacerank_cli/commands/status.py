"""`pacerank status`: show live delivery against each promise."""

import argparse
from collections.abc import Mapping
from typing import Any

from pacerank_cli.client import admin_client
from pacerank_cli.output import (
    number,
    print_json,
    print_learning,
    print_table,
    print_wrapped,
    printable,
    promise,
)


def run(arguments: argparse.Namespace) -> None:
    with admin_client(arguments) as client:
        status = client.call("GET", "/admin/status")
    if arguments.json:
        print_json(status)
        return
    period = status["period"]
    commitments = status["commitments"]
    held = ", held by an operator" if status["held"] else ""
    print(f"{period['start']} to {period['end']}: {status['sessions']:,} sessions")
    unit = printable(status.get("cost_unit", "the objective"))
    print(
        f"Prices are at version {status['prices_version']}{held}. A price is {unit} for one unit."
    )
    print_table(
        ("commitment", "promised", "delivered", "projected", "price", "state", "chance", "outcome"),
        (
            (
                row["name"],
                promise(row["at_least"], row["at_most"]),
                *map(row.get, ("delivered", "projected", "price", "state")),
                None if row.get("chance") is None else f"{row['chance']:.0%}",
                row.get("outcome"),
            )
            for row in commitments
        ),
    )
    if missed := sum(commitment["outcome"] == "missed" for commitment in commitments):
        print(f"Missed: {missed} of {len(commitments)}.")
    if slots := status.get("slots"):
        print_table(
            ("slot", "surface", "weight", "ranked", "views", "seen", "clicks", "weight by clicks"),
            (
                (
                    *map(slot.get, ("slot", "surface", "weight", "ranked", "views")),
                    f"{slot['seen_share']:.0%}",
                    *map(slot.get, ("clicks", "weight_by_clicks")),
                )
                for slot in slots
            ),
        )
        if shuffled := sum(slot.get("shuffled", False) for slot in slots):
            named = (
                f"{slot['surface'] or ''} {slot['slot']}".strip()
                for slot in slots
                if slot["shuffled"]
            )
            which = "every slot" if shuffled == len(slots) else f"slots {', '.join(named)}"
            print(printable(f"The weight by clicks comes from shuffled pages for {which}."))
    print_learning(status.get("learning", {}))
    for warning in status["warnings"]:
        print(printable(f"Warning: {warning}"))
    _print_causes(status)


def _print_causes(status: Mapping[str, Any]) -> None:
    """Print why promises are in trouble. A cause that holds for the whole site is printed once.

    A service of an earlier release gives no causes, so its notes are printed in their place.
    """
    of_site = status.get("cause")
    if of_site:
        print_wrapped(of_site["text"])
        print_wrapped(f"Next: {of_site['next_step']}", indent=2)
    for commitment in status["commitments"]:
        name = commitment["name"]
        cause = commitment.get("cause")
        if cause and cause != of_site:
            print_wrapped(f"{name} ({cause['code']}): {cause['text']}")
            print_wrapped(f"Next: {cause['next_step']}", indent=2)
        elif not cause and (commitment["note"] or commitment["most"] is not None):
            why = commitment["note"] or f"the nearest it can get is {number(commitment['most'])}"
            print(printable(f"{name}: {why}"))
