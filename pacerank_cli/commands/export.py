"""`pacerank export`: join a page log into a table with a row for each candidate."""

import argparse
import os
import signal
from collections.abc import Iterator
from pathlib import Path

import msgspec

from app.reports.dates import Dates
from pacerank.errors import InputError, plain
from pacerank.page_log.columns import MOST_NAMES
from pacerank.page_log.export import Exported, export
from pacerank.page_log.selection import Selection
from pacerank.parsing import iso_time
from pacerank_cli.output import note, print_json, printable

_MOST_LISTED = 5


def run(arguments: argparse.Namespace) -> None:
    out = Path(arguments.out)
    if out.is_dir() or not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InputError(f"{out}: cannot be written; is its folder there?")
    dates = Dates(arguments.start, arguments.end)
    dates.check("UTC")
    span = dates.span_in("UTC")
    selection = Selection(
        span.start, span.end, arguments.page, arguments.item, arguments.commitment
    )
    # Let SIGTERM raise KeyboardInterrupt, as Ctrl-C does, so that the temporary folder is deleted.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result = export(arguments.folders, out, selection)
    finally:
        signal.signal(signal.SIGTERM, before)
    warnings = list(_warnings(result))
    for warning in warnings:
        note(warning)
    if arguments.json:
        print_json(msgspec.to_builtins(result) | {"warnings": warnings})
    else:
        print(printable(f"Wrote {result.rows:,} rows of {result.pages:,} pages to {out}."))


def _warnings(result: Exported) -> Iterator[str]:
    losses = result.losses
    for gap in losses.gaps[:_MOST_LISTED]:
        yield (
            f"There is a gap from {iso_time(int(gap.start))} to {iso_time(int(gap.end))}: "
            f"{gap.pages:,} pages and {gap.events:,} events were dropped ({gap.cause})."
        )
    if len(losses.gaps) > _MOST_LISTED:
        yield f"There are {len(losses.gaps):,} gaps in all, which --json lists."
    for name in losses.cut_files[:_MOST_LISTED]:
        yield f"{name} was cut, or copied while it was written. It was read up to the cut."
    if len(losses.cut_files) > _MOST_LISTED:
        yield f"{len(losses.cut_files):,} files in all were cut, which --json lists."
    if losses.open_files:
        yield f"Files that are still being written, and were read as they stand: {len(losses.open_files):,}."
    if losses.unreadable_records:
        yield f"Damaged records that were left out: {losses.unreadable_records:,}."
    if losses.least_share < 1:
        percent = plain(100 * losses.least_share)
        yield f"Some workers logged only {percent}% of their pages, so sums fall short."
    if result.stray_events:
        yield (
            f"Events whose page or item is missing from these files: {result.stray_events:,}. "
            "They were left out. Is every host's folder given?"
        )
    if result.surplus_events:
        yield f"Only {MOST_NAMES} signals get a column each. Events left out: {result.surplus_events:,}."
    for column in result.overflows:
        yield f"Only {MOST_NAMES} names get a column each. The rest are in {column}, as JSON."
    if not result.rows:
        yield "No logged page has a row that matches."
