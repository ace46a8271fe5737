"""Read sessions from a path, a folder or standard input, in any of the formats."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from itertools import islice
from typing import Any

import msgspec

from pacerank.errors import InputError, quoted
from pacerank.files.json_lines import records
from pacerank.files.names import EVENTS, ITEMS, named
from pacerank.files.source import Reading, Source, sources
from pacerank.parsing import parse_time
from pacerank.plan.plan import Plan
from pacerank.sessions.check import checked
from pacerank.sessions.forms import read_session
from pacerank.sessions.request import Limits, Session, decode, encode
from pacerank.sessions.table import Table, TableBuilder

_RECORDS_LOOKED_AT = 20


def read_sessions(path: str, plan: Plan | None, reading: Reading) -> Table:
    table = read_files(sources(path), plan, reading)
    if not len(table):
        raise InputError(
            f"{path}: no sessions" + "".join(f"; {example}" for example in reading.examples[:1])
        )
    return table


def read_files(files: list[Source], plan: Plan | None, reading: Reading) -> Table:
    if _are_requests(files, reading):
        return _build(
            (record for file in files for record in records(file, reading)), plan, reading
        )
    from pacerank.files.item_rows import read_item_rows  # Arrow takes a while to load

    # In a table, a bad item is a bad row.
    reading.skip_bad_lines |= bool(plan and plan.bad_items == "skip")
    return read_item_rows(files, plan, reading)


def from_requests(requests: Iterable[Mapping[str, Any]], plan: Plan) -> Table:
    numbered = ((f"sessions[{index}]", encode(request)) for index, request in enumerate(requests))
    return _build(numbered, plan, Reading(advice=""))


def read_bodies(path: str, plan: Plan | None, reading: Reading) -> list[tuple[str, bytes]]:
    """Each session's place in the files, for error messages, and its request body.

    All are checked before any is returned.
    """
    files = sources(path)
    if not _are_requests(files, reading):
        requests = read_files(files, plan, reading).requests()
        return [
            (f"{path}: session {request['session_id']}", encode(request)) for request in requests
        ]
    lines = (record for file in files for record in records(file, reading))
    return [(place, body) for place, body, _, _ in _checked(lines, plan, reading)]


def _are_requests(files: list[Source], reading: Reading) -> bool:
    """Whether the files hold rank requests as JSON, and not the rows of a table."""
    formats = {file.format == "json": file.name for file in files}
    if len(formats) > 1:
        raise InputError(f"{formats[True]} is JSON and {formats[False]} a table; give one kind")
    return True in formats and not _holds_rows(files[0], reading)


def _holds_rows(file: Source, reading: Reading) -> bool:
    """Whether a JSON file holds the rows of a table, such as events, and not rank requests.

    An event may have `items` too. It is taken for a request only if it also mentions `id`.
    """
    given_headers = [name for _, name in reading.columns]
    lenient = replace(reading.afresh(), skip_bad_lines=True)
    is_table = False
    with suppress(InputError):
        for _, text in islice(records(file, lenient), _RECORDS_LOOKED_AT):
            try:
                record = decode(text, dict[str, Any])
            except InputError:
                continue
            is_event = bool(named(record, EVENTS))
            if "columns" in record or ("items" in record and (not is_event or b'"id"' in text)):
                return False
            is_table |= is_event or bool(named(record, [*ITEMS, *given_headers, "impressions"]))
    return is_table


def _build(lines: Iterable[tuple[str, bytes]], plan: Plan | None, reading: Reading) -> Table:
    builder = TableBuilder()
    # Whether the sessions have times. The first one decides, and the rest must agree.
    timed = None
    for place, _, session, time in _checked(lines, plan, reading):
        timed = session.time is not None if timed is None else timed
        if timed == (session.time is not None):
            builder.add(session, time)
            builder.add_outcomes(session)
        else:
            reading.bad(place, "time: either every session has one, or none")
    return builder.build(plan) if plan else builder.build()


def _checked(
    lines: Iterable[tuple[str, bytes]], plan: Plan | None, reading: Reading
) -> Iterator[tuple[str, bytes, Session, float]]:
    """The place, body, session and time of each good line. Bad lines go to `reading.bad`."""
    zone = plan.calendar.zone if plan else UTC
    items = None
    if reading.items:
        from pacerank.files.item_table import ItemTable

        items = ItemTable(reading.items, plan, reading)
    elif reading.columns:
        raise InputError("--column: it is for tables, and these sessions are JSON")
    for place, body in lines:
        try:
            if items:
                items.fill(session := read_session(body))
                body = msgspec.json.encode(session)
            session, skipped = checked(body, plan, Limits())
            if b'"outcomes"' in body:
                _check_outcomes(session)
            body = msgspec.json.encode(session) if skipped else body
            time = math.nan if session.time is None else parse_time(session.time, zone)
        except InputError as error:
            reading.bad(place, str(error).removeprefix("body: "))
        else:
            yield place, body, session, time


def _check_outcomes(session: Session) -> None:
    for index, item in enumerate(session.items):
        if not isinstance(item.outcomes, dict | None):
            raise InputError(f'items[{index}].outcomes: expected an object, such as {{"click": 1}}')
        for name, value in (item.outcomes or {}).items():
            if not (value is None or (isinstance(value, int | float) and abs(value) <= 1e100)):
                cause = f"{quoted(value)} is not a number within ±1e100"
                raise InputError(f"items[{index}].outcomes.{quoted(name)[1:-1]}: {cause}")


def how_to_add(signal: str) -> str:
    """Advice for a user whose log lacks this signal."""
    return (
        f"To rank by your model's predictions, add {quoted(signal)} for each item: as a column (in a log "
        "of page views, a list as long as that of the ids), or as a column of --items. Or have the plan "
        f"`learn` it from what readers did: give a column outcomes.{signal}, or name the clicked ids with "
        "--column clicked=THEIRS"
    )
