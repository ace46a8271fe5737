"""Parse a log's text into tables, batch by batch.

That is most of an export's work, so a long log gets several processes.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from pacerank.page_log.columns import Names, PageTables
from pacerank.page_log.format import LoggedEvent
from pacerank.page_log.reader import Losses, blocks, records
from pacerank.page_log.selection import Selection
from pacerank.page_log.values import text_column
from pacerank.runtime.cores import usable_cores

BATCH_BYTES = 2 << 20  # of JSON, which is held as Python objects
BATCHES_ALONE = 8  # batches that this process parses by itself, before it starts others
_MOST_PROCESSES = 3  # each takes over 100 MB


class Batch(NamedTuple):
    """Tables of some parsed pages and events.

    Only so many signals, attributes and the like get a column each. `names` are those that have
    one, in this batch or an earlier one.
    """

    pages: Any
    events: Any
    losses: Losses
    names: Names


def batches(files: list[Path], selection: Selection, losses: Losses) -> Iterator[Batch]:
    """Parse the files into batches, in order.

    The number of processes does not change the result.
    """
    texts = _texts(files, losses)
    names: Names = {}
    processes = min(usable_cores(), _MOST_PROCESSES)
    for text in islice(texts, BATCHES_ALONE if processes > 1 else None):
        batch = _parsed(text, selection, names)
        names = batch.names
        yield batch
    waiting: deque[tuple[bytes, Names, Future[Batch]]] = deque()
    context = multiprocessing.get_context("spawn")  # Arrow's threads do not survive a fork
    with ProcessPoolExecutor(processes, context, _start_process) as pool:
        while True:
            for text in islice(texts, 2 * processes - len(waiting)):
                waiting.append((text, names, pool.submit(_parsed, text, selection, names)))
            if not waiting:
                return
            text, given, future = waiting.popleft()
            batch = future.result()
            if batch.names == given:
                batch = batch._replace(names=names)
            elif given != names:
                # This batch gave columns to new names, but an earlier one has since taken some of
                # the room for columns. So parse it again with the names as they now are.
                batch = _parsed(text, selection, names)
            names = batch.names
            yield batch


def _start_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    gc.set_threshold(100_000)  # a batch makes many objects, and no cycles


def _end_with_the_parent() -> None:
    """Exit when the parent does. Otherwise a killed parent would leave this process waiting for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _texts(files: list[Path], losses: Losses) -> Iterator[bytes]:
    text = bytearray()
    for path in files:
        for block in blocks(path, losses):
            text += block
            if len(text) >= BATCH_BYTES:
                yield bytes(text)
                text.clear()
    if text:
        yield bytes(text)


def _parsed(text: bytes, selection: Selection, names: Names) -> Batch:
    losses = Losses()
    pages, events = records(text, losses)
    if not selection.has_every_page:
        pages = [page for page in pages if selection.may_hold(page.page_id)]
        events = [event for event in events if selection.may_hold(event.page_id)]
    tables = PageTables(names, losses)
    return Batch(tables.table(pages), _event_table(events), losses, tables.names)


def _event_table(events: list[LoggedEvent]) -> Any:
    return pa.table(
        {
            "page_id": pa.array([event.page_id for event in events], pa.string()),
            "slot": pa.array([event.slot for event in events], pa.int64()),
            "id": text_column([event.item for event in events]),
            "signal": pa.array([event.signal for event in events], pa.string()),
            "value": pa.array([event.value for event in events], pa.float64()),
        }
    )
