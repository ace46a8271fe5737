"""`pacerank export` on generated logs of two sizes: its speed, and whether its memory grows."""

import gzip
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msgspec
import numpy as np
import psutil

from loadtests.row import Row
from pacerank.page_log.format import (
    VERSION,
    End,
    LoggedEvent,
    LoggedPage,
    Record,
    Start,
    file_name,
    new_page_id,
)

_PAGES = 20_000
_ITEMS = 20
_SLOTS = 10
_SEEN = 4  # impressions on each page, which has a click one time in three
_HOSTS = 2
_START = 1_800_000_000.0
_TARGET = 1_000_000  # pages a minute


class Cost(NamedTuple):
    """What an export cost, summed over all its processes."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def rows() -> Iterator[Row]:
    small = measure(_PAGES)
    large = measure(10 * _PAGES)
    rate = 10 * _PAGES / large.seconds * 60
    work = f"Export of {10 * _PAGES:,} pages of {_ITEMS} items"
    ours = f"{rate:,.0f} pages a minute, in {large.cpu_seconds:.1f} s of CPU"
    yield Row(work, ours, f"{_TARGET:,}", rate / _TARGET, 1)
    yield Row(
        "its peak memory",
        f"{large.megabytes:.0f} MB",
        f"a tenth of the log, {small.megabytes:.0f} MB",
        large.megabytes / small.megabytes,
        1.2,
        at_most=True,
    )


def measure(pages: int) -> Cost:
    with TemporaryDirectory() as folder:
        write_log(Path(folder), pages)
        command = [sys.executable, "-m", "pacerank_cli", "export", folder]
        command += ["--out", f"{folder}/out.parquet"]
        before = os.times()
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        peak = 0
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children()]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        after = os.times()
    if process.returncode:
        raise RuntimeError("the export failed")
    user = after.children_user - before.children_user
    system = after.children_system - before.children_system
    return Cost(after.elapsed - before.elapsed, user + system, peak / 2**20)


def write_log(folder: Path, pages: int) -> None:
    """Each page's events are in the file of the next host."""
    rng = np.random.default_rng(0)
    encoder = msgspec.json.Encoder()
    requests = [_items(rng) for _ in range(1_000)]
    paths = [folder / file_name(_START, f"host{host}-00000000", 1) for host in range(_HOSTS)]
    files = [gzip.GzipFile(path, "wb", compresslevel=1) for path in paths]
    for host, file in enumerate(files):
        file.write(encoder.encode_lines([Start(VERSION, _START, f"host{host}", 1.0)]))
    for number in range(pages):
        now = _START + number / 100
        page_id = new_page_id(now, int(rng.integers(2**63))).hex()
        items, commitments = requests[number % len(requests)]
        page = LoggedPage(
            page_id=page_id,
            time=now,
            prices_version=number // 1_000,
            first_slot=1,
            order=rng.permutation(_ITEMS)[:_SLOTS].tolist(),
            context=msgspec.Raw(b'{"device":"phone"}'),
            items=items,
            commitments=commitments,
        )
        events: list[Record] = [
            LoggedEvent(page_id, now, "impression", 1.0, slot) for slot in range(1, _SEEN + 1)
        ]
        events += [LoggedEvent(page_id, now, "click", 1.0, 2)] * (number % 3 == 0)
        files[number % _HOSTS].write(encoder.encode_lines([page]))
        files[(number + 1) % _HOSTS].write(encoder.encode_lines(events))
    for file in files:
        file.write(encoder.encode_lines([End(_START + pages)]))
        file.close()


def _items(rng: np.random.Generator) -> tuple[msgspec.Raw, list[tuple[str, ...]]]:
    numbers = rng.choice(5_000, _ITEMS, replace=False).tolist()
    items = [
        {
            "id": f"story-{number}",
            "signals": {"click": round(rng.random() / 10, 4), "dwell": round(rng.random() * 30, 2)},
            "attributes": {"publisher": f"p{number % 7}", "topic": f"t{number % 40}"},
        }
        for number in numbers
    ]
    commitments = [("p0",) * (number % 7 == 0) for number in numbers]
    return msgspec.Raw(msgspec.json.encode(items)), commitments
