"""`pacerank apply`: show what a plan would change, and then publish it."""

import argparse
import json
from typing import Any

from pacerank.plan.plan import Plan
from pacerank_cli.client import Client, admin_client
from pacerank_cli.output import confirm, note, print_json, print_table, printable


def run(arguments: argparse.Namespace) -> None:
    plan = Plan.load(arguments.plan, arguments.encoding)
    with admin_client(arguments) as client:
        preview_and_publish(client, arguments, plan)


def preview_and_publish(
    client: Client, arguments: argparse.Namespace, plan: Plan, version: int | None = None
) -> None:
    """Show what the plan would change, ask, and publish it.

    The service refuses if its plan has changed since the preview, or since `version` if that is
    given.
    """
    body = json.dumps(plan.to_dict()).encode()
    reply = client.call("PUT", "/admin/plan", body, dry_run="true", if_version=version)
    if not arguments.json:
        _show(reply)
    if not arguments.dry_run:
        if not arguments.yes:
            confirm("Publish this plan?", "nothing was published")
        reply = client.call("PUT", "/admin/plan", body, if_version=reply["version"])
        note(f"Published as version {reply['version']}.")
    if arguments.json:
        print_json(reply)


def _show(preview: dict[str, Any]) -> None:
    if changes := preview["changes"]:
        rows = ((change["name"], change["change"], _fate(**change)) for change in changes)
        print_table(("commitment", "change", "delivery"), rows)
    else:
        print("No commitment changes.")
    # A service of an earlier release gives neither `edits` nor `owed`.
    for effect in [*preview.get("edits", []), *(preview.get("owed") or [])]:
        print(printable(effect["text"]))
    for warning in preview["warnings"]:
        print(printable(f"Warning: {warning}"))


def _fate(change: str, delivery: str, **others: str) -> str:
    """In words, what an edit does to a commitment's delivery.

    The service's word "reset" would mislead for one that is added or removed, since neither loses
    anything.
    """
    return {("added", "reset"): "starts at 0", ("removed", "reset"): "stays in the history"}.get(
        (change, delivery), delivery
    )
