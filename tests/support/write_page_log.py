"""Page logs that are written by a test, record by record."""

import gzip
import json

from pacerank.page_log.format import file_name, new_page_id

START = 1_800_000_000  # 2027-01-15T08:00Z


def page(number, items, order=None, time=None, **fields):
    """An item may be just its id."""
    time = START + number if time is None else time
    return {
        "type": "page",
        "page_id": new_page_id(time, number).hex(),
        "time": time,
        "prices_version": 1,
        "first_slot": 1,
        "order": list(range(len(items))) if order is None else order,
        "items": [item if isinstance(item, dict) else {"id": item} for item in items],
    } | fields


def event(of, signal="click", value=1, **fields):
    about = {"page_id": of["page_id"], "time": of["time"]}
    return {"type": "event", **about, "signal": signal, "value": value} | fields


def write_log(folder, records, number=1, ended=True, **start):
    """Each record is a write of its own. The writer is named for the folder."""
    writer = f"{folder.name}-00000000"
    first = {"type": "start", "version": 1, "time": START, "writer": writer, "share": 1} | start
    records = [first, *records] + [{"type": "end", "time": START}] * ended
    lines = (json.dumps(record).encode() + b"\n" for record in records)
    folder.mkdir(exist_ok=True)
    path = folder / file_name(START, writer, number)
    path.write_bytes(b"".join(map(gzip.compress, lines)))
    return path
