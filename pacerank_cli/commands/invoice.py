"""`pacerank invoice`: issue an invoice, list those that were issued, or show one."""

import argparse
import json
import secrets
import shlex
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec

from pacerank.billing.invoice import Invoice
from pacerank.billing.invoice_csv import invoice_csv
from pacerank.billing.terms import customer_key
from pacerank.delivery.spreadsheet import for_excel, table_csv
from pacerank.errors import InputError, quoted
from pacerank_cli.bills import Fields, end_text, print_bill
from pacerank_cli.client import Client, RefusedError, admin_client
from pacerank_cli.output import (
    PAGE_WIDTH,
    confirm,
    note,
    print_csv,
    print_json,
    print_table,
    print_wrapped,
)

_ROUTE = "/admin/invoices"
# The flags that only issuing takes, and the columns of the list as CSV.
_FOR_ISSUING = ("to", "currency", "dry_run", "yes", "idempotency_key")
_LISTED = ("number", "customer", "issued_at", "to", "currency", "total")


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    with admin_client(arguments) as client:
        if arguments.list:
            _print_list(client.call("GET", _ROUTE, customer=arguments.customer), arguments)
        elif arguments.show is not None:
            _print_one(client.call("GET", f"{_ROUTE}/{arguments.show}"), arguments)
        elif arguments.dry_run:
            _print_one(_draft(client, arguments), arguments)
        elif arguments.yes:
            _print_one(_issue(client, arguments), arguments)
        else:
            _print_one(_ask_and_issue(client, arguments), arguments)


def _check(arguments: argparse.Namespace) -> None:
    """Refuse flags that clash or would do nothing, since an invoice cannot be taken back."""
    if arguments.json and arguments.csv:
        raise InputError("give --json or --csv, and not both")
    if arguments.list or arguments.show is not None:
        unused = _FOR_ISSUING if arguments.list else ("customer", *_FOR_ISSUING)
        for name in unused:
            if getattr(arguments, name) not in (None, False):
                flag = "--" + name.replace("_", "-")
                raise InputError(
                    f"{flag} does not go with {'--list' if arguments.list else '--show'}"
                )
    elif not arguments.customer:
        raise InputError("give --customer NAME to issue an invoice, or --list, or --show NUMBER")
    key = arguments.idempotency_key
    if key is not None and not (key.strip() and key.isprintable()):
        raise InputError(f"--idempotency-key: {quoted(key)} is empty, or is not one line of text")


def _request(arguments: argparse.Namespace) -> bytes:
    fields = {"customer": arguments.customer, "to": arguments.to, "currency": arguments.currency}
    return json.dumps(fields).encode()


def _draft(client: Client, arguments: argparse.Namespace) -> Any:
    return client.call("POST", _ROUTE, _request(arguments), dry_run="true")


def _ask_and_issue(client: Client, arguments: argparse.Namespace) -> Any:
    draft = _draft(client, arguments)
    if not (arguments.json or arguments.csv):
        _print_one(draft, arguments)
    question = f"Issue an invoice to {quoted(draft['customer'])} for {_total_of(draft)}?"
    confirm(question, "nothing was issued")
    invoice = _issue(client, arguments)
    if invoice["total"] != draft["total"]:
        note(f"Its total is not the draft's {_total_of(draft)}.")
    return invoice


def _issue(client: Client, arguments: argparse.Namespace) -> Any:
    """Issue an invoice.

    It always sends an idempotency key, so that a try whose reply is lost can be repeated safely.
    """
    key = (arguments.idempotency_key or secrets.token_hex(8)).strip()
    try:
        invoice = client.call("POST", _ROUTE, _request(arguments), headers={"idempotency-key": key})
    except (InputError, KeyboardInterrupt) as error:
        was_refused = isinstance(error, RefusedError) and 400 <= error.status < 500
        if not was_refused:
            note(f"It may have been issued. Try again with --idempotency-key {shlex.quote(key)}")
        raise
    if customer_key(invoice["customer"]) != customer_key(arguments.customer):
        other = f"invoice {invoice['number']}, to {quoted(invoice['customer'])}"
        raise InputError(f"nothing was issued, since --idempotency-key was used for {other}")
    note(f"Invoice {invoice['number']} is issued, for {_total_of(invoice)}.")
    return invoice


def _print_one(invoice: Fields, arguments: argparse.Namespace) -> None:
    if arguments.csv:
        print_csv(invoice_csv(msgspec.convert(invoice, Invoice)))
        return
    if arguments.json:
        print_json(invoice)
        return
    covered = f"for delivery up to {end_text(invoice['to'])}."
    if invoice["number"] is None:
        print_wrapped(f"Draft invoice for {invoice['customer']}")
        print(f"Not issued, {covered}\n")
    else:
        print_wrapped(f"Invoice {invoice['number']} for {invoice['customer']}")
        print(f"Issued on {_issued_on(invoice)}, {covered}\n")
    if invoice["lines"]:
        print_bill(invoice)
    else:
        print("Nothing is owed that an earlier invoice has not billed.")


def _print_list(reply: Fields, arguments: argparse.Namespace) -> None:
    invoices = reply["invoices"]
    if arguments.csv:
        rows = ([invoice[key] for key in _LISTED] for invoice in invoices)
        print_csv(for_excel(table_csv(_LISTED, rows).encode()))
    elif arguments.json:
        print_json(reply)
    elif invoices:
        headers = ("number", "customer", "issued", "up to", "total")
        print_table(headers, map(_row_of, invoices), PAGE_WIDTH)
    else:
        print("No invoice has been issued.")


def _row_of(invoice: Fields) -> Sequence[str]:
    return (
        str(invoice["number"]),
        invoice["customer"],
        _issued_on(invoice),
        end_text(invoice["to"]),
        _total_of(invoice),
    )


def _issued_on(invoice: Fields) -> str:
    return f"{datetime.fromisoformat(invoice['issued_at']):%Y-%m-%d}"


def _total_of(invoice: Fields) -> str:
    return f"{invoice['total']} {invoice['currency'] or ''}".rstrip()
