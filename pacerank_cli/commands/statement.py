"""`pacerank statement`: show what a customer owes."""

import argparse

from pacerank_cli.bills import print_bill
from pacerank_cli.client import admin_client
from pacerank_cli.output import csv_options, print_csv, print_json


def run(arguments: argparse.Namespace) -> None:
    query = {
        "customer": arguments.customer,
        "currency": arguments.currency,
        "from": arguments.start,
        "to": arguments.end,
    }
    as_csv = csv_options(arguments)
    with admin_client(arguments) as client:
        reply = client.call("GET", "/admin/statement", **query, **as_csv)
    if as_csv:
        print_csv(reply.encode())
    elif arguments.json:
        print_json(reply)
    elif reply["lines"]:
        print_bill(reply)
    else:
        print("Nothing is owed: no period or flight of a deal has ended in that time.")
