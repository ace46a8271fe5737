"""Workers under `--page-log`."""

import signal
from collections import Counter

import pytest

from app.settings import AppSettings
from pacerank.errors import InputError
from pacerank.page_log.format import is_being_written
from pacerank.page_log.recorder import PageRecorder
from tests.support.broken import broken
from tests.support.cases import PAIR, events_of
from tests.support.processes import eventually
from tests.support.read_page_log import records_in

SIGNALS = ("impression", "exposure", "click")
OBSERVED = {"count": "observed", "where": {"publisher": "A"}, "at_least": 1_000}
PLAN = {
    "objective": "dwell",
    "positions": [1, 0.5],
    "receipts": True,
    "commitments": [{"name": name, "signal": name} | OBSERVED for name in SIGNALS],
}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "pages"


def post(worker, events):
    worker.http.post("/feedback", json={"events": events}).raise_for_status()


def test_the_events_that_two_workers_logged_add_up_to_the_ledger(site, folder):
    workers = [site.worker(PLAN, page_log=str(folder)) for _ in range(2)]
    replies = [worker.rank(PAIR) for worker in workers]
    cached = workers[0].rank(PAIR | {"max_views": 2})
    assert "page_id" not in workers[0].rank(PAIR, dry_run=True)
    click = {"signal": "click", "id": 1, "item": 2, "attributes": {"publisher": "A"}, "value": 3}
    for worker in workers:
        for reply in replies:
            post(worker, [{"receipt": text, "signal": "impression"} for text in reply["receipts"]])
        for view in "abc":
            seen = {"signal": "impression", "view": view}
            post(worker, [seen | {"receipt": text} for text in cached["receipts"]])
        post(worker, [click | {"page_id": replies[0]["page_id"]}])
        worker.get("status")
    ledger = {name: workers[0].standing(name)["delivered"] for name in SIGNALS}
    for worker in workers:
        worker.stop()
    pages = {page["page_id"]: page for page in records_in(folder, "page")}
    assert pages.keys() == {reply["page_id"] for reply in (*replies, cached)}
    assert pages[cached["page_id"]]["prices_version"] == cached["prices_version"]
    logged = Counter()
    for event in records_in(folder, "event"):
        page = pages[event["page_id"]]
        ids = [item["id"] for item in page["items"]]
        place = ids.index(event["item"]) if "item" in event else page["order"][event["slot"] - 1]
        if event["signal"] in page["commitments"][place]:
            logged[event["signal"]] += event["value"]
    assert logged == ledger == {"impression": 4, "exposure": 2, "click": 3}
    assert len(records_in(folder, "end")) == 2


def test_a_page_has_the_values_that_it_was_ranked_by(site, folder):
    learn = {"dwell": {}, "click": {"watch": True}}
    worker = site.worker(PLAN | {"learn": learn}, page_log=str(folder))
    explained = worker.rank(PAIR, explain=True)["explain"]
    worker.stop()
    (page,) = records_in(folder, "page")
    by_id = {item["id"]: item["learned"]["dwell"] for item in explained}
    assert page["learned"] == {"dwell": [by_id[item["id"]] for item in page["items"]]}


def test_a_page_outside_the_logged_share_has_no_id_and_its_events_are_not_logged(site, folder):
    worker = site.worker(PLAN, page_log=str(folder), page_log_share="50%")
    worker.app.worker.page_log._rng.seed(1)
    replies = [worker.rank(PAIR) for _ in range(20)]
    worker.http.post("/events", json=events_of([r["receipts"][0] for r in replies], "click"))
    worker.stop()
    ids = sorted(reply["page_id"] for reply in replies if "page_id" in reply)
    assert 4 < len(ids) < 16
    for kind in ("page", "event"):
        assert sorted(record["page_id"] for record in records_in(folder, kind)) == ids
    assert records_in(folder, "start")[0]["share"] == 0.5


def test_pages_are_served_while_the_folder_is_unwritable_and_logging_resumes(site, folder):
    folder.write_text("a file is in the way")
    worker = site.worker(PLAN, page_log=str(folder))
    assert worker.rank(PAIR)["ranking"] == [1, 2]
    eventually(lambda: worker.metrics()["pacerank_page_log_dropped_total", "unwritable"] == 1)
    assert f"cannot write to {folder}" in str(worker.get("status")["broken"])
    folder.unlink()
    eventually(lambda: not worker.get("status")["broken"])
    worker.rank(PAIR)
    eventually(lambda: worker.metrics()["pacerank_page_log_written_total"] == 1)
    assert [record["type"] for record in records_in(folder)] == ["start", "gap", "page"]


def test_a_broken_page_log_stops_neither_ranking_nor_counting_and_records_a_gap(site, folder):
    worker = site.worker(PLAN, page_log=str(folder))
    logged = worker.rank(PAIR)
    with broken(worker, "page_log"):
        assert "page_id" not in worker.rank(PAIR)
        post(worker, [{"receipt": logged["receipts"][1], "signal": "click"}])
        assert worker.standing("click")["delivered"] == 1
    worker.stop()
    assert [(gap["events"], gap["cause"]) for gap in records_in(folder, "gap")] == [(1, "broken")]


def test_a_page_whose_line_cannot_be_made_is_a_gap_among_the_others(site, folder, monkeypatch):
    line_of = PageRecorder.line_of

    def fail_for_cached_pages(recorder, draft):
        assert not draft.max_views
        return line_of(recorder, draft)

    monkeypatch.setattr(PageRecorder, "line_of", fail_for_cached_pages)
    worker = site.worker(PLAN, page_log=str(folder))
    for request in (PAIR, PAIR | {"max_views": 2}, PAIR):
        worker.rank(request)
    worker.stop()
    assert len(records_in(folder, "page")) == 2
    assert [(gap["pages"], gap["cause"]) for gap in records_in(folder, "gap")] == [(1, "broken")]


@pytest.mark.long
def test_a_killed_workers_file_is_readable_and_shows_that_it_was_cut(site, folder):
    service = site.serve(PLAN, "--page-log", folder)
    reply = service.rank(PAIR)
    eventually(lambda: records_in(folder, "page"))
    (path,) = folder.iterdir()
    assert is_being_written(path)
    service.send(signal.SIGSTOP)  # so that it starts no other worker
    for worker in service.children():
        worker.kill()
    service.popen.kill()
    eventually(lambda: not is_being_written(path))
    assert [record.get("page_id") for record in records_in(folder)] == [None, reply["page_id"]]


@pytest.mark.parametrize("share", ["0", "10", "half"])
def test_a_wrong_share_is_refused(share):
    with pytest.raises(InputError, match=f"--page-log-share: .*{share}"):
        AppSettings.read({"page_log_share": share}, environment=False)
