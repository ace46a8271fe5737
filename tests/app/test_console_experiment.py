"""What people are told of an experiment: on the console in a real browser, and by `pacerank experiment`."""

import re

from playwright.sync_api import expect

from tests.app.test_experiment import NOON, OLD, edit, plan_of, visit
from tests.support.cases import PAIR, TAG
from tests.support.processes import TOKEN
from tests.support.site import Clock

ODD = TAG + "w" * 40


def test_the_console_and_the_command_give_the_services_verdicts(site, browser, cli, monkeypatch):
    clock = Clock(NOON)
    worker = site.worker(plan_of(OLD, name=TAG), clock)
    clock.now += 60
    edit(worker, plan_of(OLD | {"share": 0.3}, {"name": ODD, "share": 0.3}))
    visit(worker, range(90), lambda reader, arm: arm != "old" and reader % 4 > 0)
    worker.rank(PAIR | {"session_id": 1})
    clock.now += 3600
    results = worker.get("experiment")
    assert [arm["verdict"] for arm in results["arms"]] == ["worse", "too_early", None]
    assert results["arms"][1]["days_needed"]
    sentences = [arm["summary"] for arm in results["arms"]]

    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.goto(f"{worker.url}/console#{TOKEN}")
    page.get_by_role("link", name="Experiment").click()
    expect(page.locator(".verdict")).to_have_text(sentences[:2])
    expect(page.locator("h3")).to_have_text(["old", ODD, "main"])
    expect(page.locator(".warn li")).to_have_text(results["warnings"])
    expect(page.locator(".interval svg")).to_have_count(2)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.get_by_role("link", name=TAG).click()
    expect(page.locator("h2")).to_have_text([TAG])

    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    printed = cli("experiment", "--url", worker.url, as_json=False)
    for sentence in (*sentences, *results["warnings"], ODD):
        assert "".join(sentence.split()) in "".join(printed.split())
    assert re.search(r"\[-+o-+\]\.+\|", printed)
    assert cli("experiment", "--url", worker.url, "--name", TAG)["name"] == TAG
