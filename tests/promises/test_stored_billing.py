"""A site that bills and learns by receipts answers after an upgrade as it did before.

Commit 9dfa0e1 wrote `store_3.json`. `store_3_answers.json` is what that commit replied when it opened
the store, and when it was then sent the receipts that were out. Neither is ever rewritten.

It is a site in Oslo from 29 March 2036 until noon on 2 April, with daily, weekly and dated deals for
four customers. One rate was changed, one deal was removed and one paused. One worker sealed receipts
with a given secret, and remembered events' ids for a century, so that the store's own clock never
expires them. The job stopped before the last ten pages, whose sums still wait for the learner.
"""

import csv
import io
import json
from decimal import ROUND_HALF_UP, Decimal

import pytest

from tests.support.answers import by_name, counted, differences, ended
from tests.support.processes import eventually
from tests.support.stored import PROMISES

STORE_FILE = "store_3.json"
RECORDED = json.loads((PROMISES / "store_3_answers.json").read_text())
BEFORE = RECORDED["before"]
STATUS = "status?all=true"
HISTORY = "history?all=true"


def table(text):
    """A spreadsheet may gain columns, but only after those that it had."""
    return [dict(enumerate(row)) for row in csv.reader(io.StringIO(text))]


def check_statement(old, reply, route):
    """It is the same but for two corrections.

    A period that was paused throughout is not billed, and the total is rounded once.
    """
    is_csv = route.endswith("format=csv")
    if is_csv:
        assert differences(table(old)[0], table(reply.text)[0], route) == []
    old_lines = list(csv.DictReader(io.StringIO(old))) if is_csv else old["lines"]
    new_lines = list(csv.DictReader(io.StringIO(reply.text))) if is_csv else reply.json()["lines"]
    assert len(new_lines) == len(old_lines)
    exact = Decimal(0)
    for was, now in zip(old_lines, new_lines):
        if (was["note"] or "").startswith("Nothing was owed"):
            was = was | {"billable": type(was["billable"])(0.0), "amount": "0.00"}
        assert abs(Decimal(now["amount"]) - Decimal(was["amount"])) <= Decimal("0.01")
        assert differences(was | {"amount": now["amount"]}, now, route) == []
        exact += Decimal(str(was["billable"])) * Decimal(was["rate"]) / Decimal(was["per"])
    total = exact.quantize(Decimal("0.01"), ROUND_HALF_UP)
    assert sum(Decimal(line["amount"]) for line in new_lines) == total
    if not is_csv:
        assert (
            differences(old | {"total": str(total), "lines": new_lines}, reply.json(), route) == []
        )


def check_answers(service, answers, *starts):
    routes = [route for route in answers if route.startswith(starts)]
    assert routes
    for route in routes:
        reply = service.admin.get(f"/admin/{route}").raise_for_status()
        if route.startswith("statement"):
            check_statement(answers[route], reply, route)
        elif route.endswith("format=csv"):
            assert differences(table(answers[route]), table(reply.text), route) == []
        elif route == HISTORY:
            assert differences(ended(answers[route]), ended(reply.json()), route) == []
        else:
            assert differences(answers[route], reply.json(), route) == []


def delivered(service):
    return {name: each["delivered"] for name, each in by_name(service.get(STATUS)).items()}


def test_every_answer_is_as_it_was(service):
    status = service.get(STATUS)
    old, new = (counted(each, "cost", "price", "customer") for each in (BEFORE[STATUS], status))
    assert differences(old, new) == []
    for field in ("learning", "slots", "priced_at"):
        assert differences(BEFORE[STATUS][field], status[field], field) == []
    assert status["broken"] == {}
    check_answers(service, BEFORE, "history", "statement", "prices", "plan", "audit", "trace")


def test_pages_are_ranked_by_what_was_learned(service):
    check_answers(service, BEFORE, "learning")

    def changes():
        explained = service.admin.post("/admin/explain", json=RECORDED["page"]).json()
        return differences(RECORDED["explained"]["explain"], explained["explain"])

    eventually(lambda: not changes())  # the worker fetches the beliefs in one of its first flushes


def test_a_job_goes_on_learning_and_changes_no_bill(stored_site, service, clock):
    stored_site.price_once(clock)
    status = service.get(STATUS)
    assert status["broken"] == {}
    assert differences(counted(BEFORE[STATUS]), counted(status)) == []
    for signal, learned in RECORDED["learning after a run"].items():
        assert learned["events"] > BEFORE[STATUS]["learning"][signal]["events"]
        assert status["learning"][signal]["events"] == pytest.approx(learned["events"])
        assert status["learning"][signal]["items"] == learned["items"]
    check_answers(service, BEFORE, "history", "statement")


def test_each_receipt_and_id_counts_once_across_the_upgrade(stored_site, service, clock):
    for sent in RECORDED["events"]:
        reply = service.http.post(sent["path"], json={"events": sent["events"]})
        assert reply.status_code == sent["status"], sent["what"]
        assert differences(sent["reply"], reply.json(), sent["what"]) == []
        eventually(lambda sent=sent: not differences(sent["delivered"], delivered(service)))
    metrics = service.metrics()
    for cause, count in RECORDED["rejected"].items():
        assert metrics["pacerank_events_rejected_total", cause] == count

    clock.now += 10
    stored_site.price_once(clock)
    assert RECORDED["after"]["statement"]["total"] != BEFORE["statement"]["total"]
    check_answers(service, RECORDED["after"], "history", "statement")
