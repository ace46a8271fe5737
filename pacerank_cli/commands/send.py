"""`pacerank send`: post sessions to a running service."""

import argparse
import os
import time
from contextlib import closing
from typing import Any

import msgspec

from pacerank.errors import InputError
from pacerank.files.sessions import read_bodies
from pacerank.plan.plan import Plan
from pacerank.sessions.forms import packed, with_arrays, with_columns, with_items
from pacerank.sessions.request import encode
from pacerank_cli.client import Client, RefusedError, admin_client
from pacerank_cli.inputs import plan_of, reading_of
from pacerank_cli.output import note, print_json, progress
from pacerank_cli.reader import Reader

_EVENTS_AT_A_TIME = 5_000


def run(arguments: argparse.Namespace) -> None:
    """Post the sessions one at a time, in order. None is retried, so none can count twice."""
    plan = plan_of(arguments) if arguments.plan else None
    client = Client(arguments.url, os.environ.get("PACERANK_CLIENT_TOKEN"))
    sent = 0
    events = 0
    versions = set()
    with closing(client), reading_of(arguments) as reading:
        bodies = read_bodies(arguments.file, plan, reading)
        if not bodies:
            raise InputError(f"{arguments.file}: no sessions")
        client.call("GET", "/readyz")
        # With --react, a made-up reader of each page sends events back.
        reader = None
        if arguments.react:
            requests = (body for _, body in bodies)
            reader = Reader(requests, plan or _live_plan(arguments), abs(arguments.seed))
        started = time.monotonic()
        with progress("Sending", len(bodies)) as advance:
            for place, body in bodies:
                if arguments.rate:
                    time.sleep(max(0.0, started + sent / arguments.rate - time.monotonic()))
                try:
                    reply = client.call(
                        "POST", "/rank", *_in_form(body, arguments.form, arguments.msgpack)
                    )
                    versions.add(reply["prices_version"])
                    sent += 1
                    if reader:
                        events += _report(client, reader.events(body, reply))
                except InputError as error:
                    # Only a session that is too large (413) or invalid (422) may be skipped.
                    if not (isinstance(error, RefusedError) and error.status in (413, 422)):
                        raise InputError(
                            f"{place}: {error}; {sent:,} were sent before it"
                        ) from None
                    reading.bad(place, f"{error}; {sent:,} were sent before it")
                advance(1)
        seconds = time.monotonic() - started
    if arguments.json:
        result = {"sent": sent, "events": events, "skipped": reading.skipped, "seconds": seconds}
        print_json(result | {"prices_versions": sorted(versions)})
    else:
        what = f"{sent:,} sessions"
        if arguments.react:
            what += f" and {events:,} events"
        print(f"Sent {what} in {seconds:.1f} s, under {len(versions)} versions of prices.")


def _live_plan(arguments: argparse.Namespace) -> Plan | None:
    """The service's plan, or None, with a note, if it cannot be fetched."""
    try:
        with admin_client(arguments) as admin:
            return Plan.from_dict(admin.call("GET", "/admin/plan"))
    except InputError as error:
        note(f"Drawing events at the default weights of slots, for lack of --plan ({error}).")
        return None


def _report(client: Client, events: list[dict[str, Any]]) -> int:
    for first in range(0, len(events), _EVENTS_AT_A_TIME):
        client.call(
            "POST", "/feedback", encode({"events": events[first : first + _EVENTS_AT_A_TIME]})
        )
    return len(events)


def _in_form(body: bytes, form: str | None, binary: bool) -> tuple[bytes, bool]:
    """The body to send, and whether it is MessagePack.

    A request with an integer beyond 64 bits is sent as JSON, since MessagePack cannot hold one.
    """
    if not (form or binary or b'"outcomes"' in body):
        return body, False
    request = msgspec.json.decode(body)
    for item in request.get("items") or [request.get("columns") or {}]:
        item.pop("outcomes", None)  # otherwise the service would keep them in its sample
    request = with_items(request) if form else request
    request = with_columns(request) if form == "columns" else request
    try:
        return (packed(with_arrays(request)), True) if binary else (encode(request), False)
    except OverflowError:
        return encode(request), False
