"""`pacerank pause` and `pacerank resume`: stop pricing one commitment, and start again."""

import argparse
from urllib.parse import quote

from pacerank_cli.client import admin_client
from pacerank_cli.output import print_json, printable


def run(arguments: argparse.Namespace) -> None:
    # Dots are escaped too, or a name such as `..` would be read as a step in the path.
    name = quote(arguments.name, safe="").replace(".", "%2E")
    with admin_client(arguments) as client:
        reply = client.call("POST", f"/admin/commitments/{name}/{arguments.command}")
    if arguments.json:
        print_json(reply)
    else:
        print(
            printable(
                f"{arguments.name} is {arguments.command}d, as of version {reply['version']}."
            )
        )
