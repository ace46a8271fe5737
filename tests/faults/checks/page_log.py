"""An export of both hosts' page logs has each page as it was answered, with each of its events once."""

import json
from collections import defaultdict

import pyarrow.parquet as pq

from tests.faults.bounds import must_count
from tests.faults.plan import PAGE


def export(site, folders):
    """What the command says of the export, and the rows of each page by its id."""
    out = site.folder / "pages.parquet"
    command = site.run("export", *folders, "--out", out, "--json")
    assert command.returncode == 0, command.stderr
    rows_by_page = defaultdict(list)
    for row in pq.read_table(out).to_pylist():
        rows_by_page[row["page_id"]].append(row)
    return json.loads(command.stdout), dict(rows_by_page)


def check_export(summary, rows_by_page, client, losses):
    if summary["losses"]["gaps"] or summary["losses"]["unreadable_records"]:
        yield f"the log has lost records: {summary['warnings']}"
    yield from _check_pages(rows_by_page, client.pages, losses)
    yield from _check_events(rows_by_page, "click", client.clicks, losses)
    yield from _check_events(rows_by_page, "impression", client.views, losses)


def _check_pages(rows_by_page, requests, losses):
    kills = [loss for loss in losses if loss.was_killed]  # logging a page needs no store
    answered = [sent for sent in requests if sent.page]
    for sent in answered:
        if rows := rows_by_page.get(sent.page.id):
            if not _is_as_answered(rows, sent.page):
                yield f"the log has {rows} for {sent}"
        elif must_count(sent, kills):
            yield f"the log lacks page {sent.page.id}, which host {sent.host} gave at {sent.end}"
    unknown = rows_by_page.keys() - {sent.page.id for sent in answered}
    unanswered = len(requests) - len(answered)
    if len(unknown) > unanswered:
        yield f"the log has {len(unknown)} unknown pages, but {unanswered} requests got no reply"


def _is_as_answered(rows, page):
    slots = {row["id"]: row["slot"] for row in rows if row["slot"] is not None}
    return (
        len(rows) == len(PAGE["items"])
        and all(row["arm"] == page.arm for row in rows)
        and sorted(slots, key=slots.get) == page.ranking
    )


def _check_events(rows_by_page, signal, requests, losses):
    by_page = {sent.page.id: sent for sent in requests}
    for page_id, rows in rows_by_page.items():
        for row in rows:
            sent = by_page.get(page_id) if row["id"] == "shown" else None
            least = 1 if sent and must_count(sent, losses) else 0
            most = 1 if sent else 0
            logged = row[f"events.{signal}"]
            if not least <= logged <= most:
                yield f"{signal} of {row['id']} on page {page_id}: {logged}, not {least} to {most}"
