"""`pacerank book`: add one commitment to the running plan."""

import argparse
from dataclasses import replace

from pacerank.delivery.quote import with_proposal
from pacerank.plan.fields import load_document
from pacerank.plan.plan import Plan
from pacerank_cli.client import admin_client
from pacerank_cli.commands.apply import preview_and_publish


def run(arguments: argparse.Namespace) -> None:
    """Add the deal to the plan.

    A deal with the name of an existing one takes its place in the list, since the order of
    commitments can decide which one gives way when they cannot all be kept.
    """
    document = load_document(arguments.deal, arguments.encoding)
    with admin_client(arguments) as client:
        version = client.call("GET", "/admin/prices")["version"]
        old = Plan.from_dict(client.call("GET", "/admin/plan"))
        new = with_proposal(old, document, needs_a_name=True)
        places = {commitment.name: place for place, commitment in enumerate(old.commitments)}
        ordered = sorted(
            new.commitments, key=lambda commitment: places.get(commitment.name, len(places))
        )
        preview_and_publish(client, arguments, replace(new, commitments=tuple(ordered)), version)
