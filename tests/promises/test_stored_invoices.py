"""A site with invoices, cached pages and a page log answers after an upgrade as it did before.

Commit da7026d wrote `store_4.json` and the folder `page_log_1`. `store_4_answers.json` is what that commit
replied when it opened the store and was sent more events, and `page_log_1_export.csv` is its export of
the log. None of them is ever rewritten.

It is a site in Oslo from 20 February 2036 until 2 April, with an experiment and three deals for two
customers. One rate was edited, February's rows are settled, and each customer has an invoice. Events' ids
are remembered for a century, so that the store's own clock never expires them. The job has stopped, and
the last worker's sample is broken.
"""

import csv
import json

import pytest

from tests.support.answers import by_name, counted, differences, ended
from tests.support.processes import eventually
from tests.support.stored import PROMISES

STORE_FILE = "store_4.json"
RECORDED = json.loads((PROMISES / "store_4_answers.json").read_text())
BEFORE = RECORDED["before"]
STATUS = "status?all=true"
HISTORY = "history?all=true"


def check_answers(service, *routes):
    for route in routes:
        assert differences(BEFORE[route], service.get(route), route) == []


def measured(experiment):
    """What its sums settle. The rest is inference, or advice in words."""
    return {
        arm["name"]: [
            arm["sessions"],
            {name: each["mean"] for name, each in arm["signals"].items()},
        ]
        for arm in experiment["arms"]
    }


def issue(service, customer, key):
    """None is issued until the holders of copies have had time to put theirs back."""

    def ask():
        reply = service.admin.post(
            "/admin/invoices", json={"customer": customer}, headers={"Idempotency-Key": key}
        )
        return reply.is_success and reply.json()

    return eventually(ask)


def test_every_answer_is_as_it_was(service):
    status = service.get(STATUS)
    old, new = (counted(each, "cost", "price", "customer") for each in (BEFORE[STATUS], status))
    assert differences(old, new) == []
    assert differences(BEFORE[STATUS]["slots"], status["slots"]) == []
    assert status["broken"] == BEFORE[STATUS]["broken"] != {}
    assert differences(ended(BEFORE[HISTORY]), ended(service.get(HISTORY))) == []
    check_answers(service, "prices", "plan", "audit", "customers", "statement")
    assert differences(measured(BEFORE["experiment"]), measured(service.get("experiment"))) == []


def test_an_invoice_never_changes_and_is_not_issued_twice(service):
    as_csv = "invoices/1?format=csv"
    assert service.admin.get(f"/admin/{as_csv}").text == BEFORE[as_csv]
    assert issue(service, "Acme", "acme-february")["number"] == 1
    check_answers(service, "invoices")


def test_pages_are_ranked_by_what_was_learned_and_a_job_keeps_it(stored_site, service, clock):
    def learned():
        explained = service.admin.post("/admin/explain", json=RECORDED["page"]).json()
        return {each["id"]: each["learned"] for each in explained["explain"]}

    check_answers(service, "learning/items")
    eventually(lambda: not differences(RECORDED["learned"], learned()))

    stored_site.price_once(clock)
    was = BEFORE[STATUS]["learning"]["click"]
    now = service.get(STATUS)["learning"]["click"]
    assert now["items"] == was["items"]
    assert now["events"] == pytest.approx(was["events"])


def test_each_receipt_view_and_id_counts_once_and_is_billed_once(stored_site, service, clock):
    for sent in RECORDED["events"]:
        reply = service.http.post("/feedback", json={"events": sent["events"]})
        assert differences(sent["reply"], reply.json(), sent["what"]) == []
        standings = by_name(service.get(STATUS))
        delivered = {name: each["delivered"] for name, each in standings.items()}
        assert delivered == sent["delivered"], sent["what"]
        metrics = service.metrics()
        for outcome, count in sent["outcomes"].items():
            assert metrics["pacerank_feedback_events_total", outcome] == count, sent["what"]

    clock.now += 3600
    stored_site.price_once(clock)
    assert differences(RECORDED["next invoice"], issue(service, "Acme", "acme-april")) == []


def test_a_page_log_in_format_1_exports_as_it_did(cli, tmp_path):
    def rows(path):
        with path.open(encoding="utf-8", newline="") as lines:
            return list(csv.DictReader(lines))

    cli("export", PROMISES / "page_log_1", "--out", tmp_path / "pages.csv")
    recorded = rows(PROMISES / "page_log_1_export.csv")
    assert differences(recorded, rows(tmp_path / "pages.csv")) == []
