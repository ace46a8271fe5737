"""A site with promises in trouble and held prices answers after an upgrade as it did before.

Commit 2f73afa, which is 0.4.0, wrote `store_5.json`. `store_5_answers.json` is what that commit replied when
it opened the store. Neither is ever rewritten.

It is a site in Oslo in the first hours of 2 April 2036. One floor has too little supply, one loses its slots
to another, and two have prices that different admins hold. Three events' ids are kept in format 3 alone,
for a century, so that the store's own clock never expires them. The job has stopped.
"""

import json

from tests.support.answers import by_name, counted, differences
from tests.support.stored import PROMISES

STORE_FILE = "store_5.json"
RECORDED = json.loads((PROMISES / "store_5_answers.json").read_text())
BEFORE = RECORDED["before"]
STATUS = "status?all=true"


def of_each(status, field):
    return {name: standing[field] for name, standing in by_name(status).items()}


def without_wording(causes):
    """A later release may word a cause better, but must find the same one."""
    return {name: cause and (cause["code"], cause["names"]) for name, cause in causes.items()}


def test_the_status_the_prices_the_plan_and_the_audit_are_as_they_were(service):
    status = service.get(STATUS)
    fields = ("cost", "price", "hold")
    assert differences(counted(BEFORE[STATUS], *fields), counted(status, *fields)) == []
    assert status["broken"] == {}
    for route in ("prices", "plan", "audit"):
        assert differences(BEFORE[route], service.get(route), route) == []


def test_each_promise_in_trouble_keeps_the_cause_that_the_job_found(service):
    causes = of_each(service.get(STATUS), "cause")
    assert without_wording(causes) == without_wording(of_each(BEFORE[STATUS], "cause"))
    assert "20.3" in causes["too-large"]["text"]  # what it could get with the pages to itself


def test_a_silence_is_dated_from_the_last_page_that_the_job_saw(service, clock):
    clock.now += 6 * 3600
    status = service.get(STATUS)
    recorded = RECORDED["causes six hours later"]
    assert without_wording(of_each(status, "cause")) == without_wording(recorded)
    assert "03:37" in status["cause"]["text"]


def test_a_job_goes_on_from_the_store_and_each_hold_keeps_its_holder(stored_site, service, clock):
    clock.now += 60
    stored_site.price_once(clock)
    status = service.get(STATUS)
    assert status["priced_at"] != BEFORE[STATUS]["priced_at"]
    assert status["broken"] == {}
    assert differences(counted(BEFORE[STATUS], "hold"), counted(status, "hold")) == []


def test_an_id_that_was_counted_is_not_counted_again(service):
    click = {"signal": "click", "attributes": {"publisher": "A"}}
    events = [click | {"id": name} for name in ("e-1", "e-2", 3, "new")]
    service.http.post("/feedback", json={"events": events}).raise_for_status()
    assert service.standing("clicks")["delivered"] == 3 + 1
