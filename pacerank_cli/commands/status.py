"""`pacerank status`: show live delivery against each promise."""

import argparse
import os
from contextlib import closing
from pathlib import Path

from pacerank.errors import InputError
from pacerank_cli.client import Client
from pacerank_cli.output import number, print_json, print_table, printable, promise
from pacerank_cli.settings import TOKEN_FILE, ServeSettings


def run(arguments: argparse.Namespace) -> None:
    with closing(Client(arguments.url, _token(arguments))) as client:
        status = client.call("GET", "/admin/status")
    if arguments.json:
        print_json(status)
        return
    period, commitments = status["period"], status["commitments"]
    held = ", held by an operator" if status["held"] else ""
    print(f"{period['start']} to {period['end']}: {status['sessions']:,} sessions")
    print(f"Prices are at version {status['prices_version']}{held}.")
    print_table(
        ("commitment", "promised", "delivered", "projected", "price", "state"),
        (
            (
                c["name"],
                promise(c["at_least"], c["at_most"]),
                *map(c.get, ("delivered", "projected", "price", "state")),
            )
            for c in commitments
        ),
    )
    for each in commitments:
        if each["note"] or each["most"] is not None:
            why = each["note"] or f"the nearest it can get is {number(each['most'])}"
            print(printable(f"{each['name']}: {why}"))


def _token(arguments: argparse.Namespace) -> str:
    if token := os.environ.get("PACERANK_ADMIN_TOKEN"):
        return token
    path = Path(ServeSettings.read(vars(arguments)).data_dir, TOKEN_FILE)
    if not path.is_file():
        raise InputError(
            f"no admin token: set PACERANK_ADMIN_TOKEN, or --data-dir ({path} is not there)"
        )
    return path.read_text()
