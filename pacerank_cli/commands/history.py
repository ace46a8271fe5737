"""`pacerank history`: show how each promise ended."""

import argparse

from pacerank_cli.client import admin_client
from pacerank_cli.output import csv_options, print_csv, print_json, print_table, printable, promise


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
                f"cost in {printable(reply.get('cost_unit', 'objective'))}",
                "note",
            ),
            (
                (
                    *(row["name"], row["start"], row["removed_at"] or row["end"]),
                    promise(row["at_least"], row["at_most"]),
                    *(row["delivered"], row["outcome"] or "not owed", row["sessions"], row["cost"]),
                    row.get("note") or "",
                )
                for row in reply["history"]
            ),
        )
