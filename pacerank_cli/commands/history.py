"""`pacerank history`: show how each promise ended."""

import argparse
from typing import Any

from pacerank_cli.client import admin_client
from pacerank_cli.output import csv_options, number, print_csv, print_json, print_table, promise


def run(arguments: argparse.Namespace) -> None:
    query = {"commitment": arguments.commitment, "from": arguments.start, "to": arguments.end}
    as_csv = csv_options(arguments)
    with admin_client(arguments) as client:
        reply = client.call("GET", "/admin/history", **query, **as_csv)
    if as_csv:
        print_csv(reply.encode())
    elif arguments.json:
        print_json(reply)
    elif not reply["history"]:
        print("No period or flight has ended in that time.")
    else:
        print_table(
            (
                "commitment",
                "from",
                "to",
                "promised",
                "delivered",
                "outcome",
                "sessions",
                "cost",
                "note",
            ),
            (
                (
                    row["name"],
                    row["start"],
                    row["removed_at"] or row["end"],
                    promise(row["at_least"], row["at_most"]),
                    row["delivered"],
                    row["outcome"] or "not owed",
                    row["sessions"],
                    _cost_text(row),
                    row.get("note") or "",
                )
                for row in reply["history"]
            ),
        )


def _cost_text(row: dict[str, Any]) -> str:
    """A row's costs, each with its unit. A row of an earlier release does not name its unit.

    It has `other_costs` if the plan's objective, and so the unit, changed while it ran.
    """
    costs = row.get("other_costs", {}) | {row.get("cost_unit") or "": row["cost"]}
    return " and ".join(f"{number(cost)} {unit}".rstrip() for unit, cost in costs.items())
