"""The rollout as typed, against the example site."""

import csv
import re
import threading

import pytest

from pacerank_cli.front_page.server import FrontPage
from tests.support.processes import ROOT

PAGE = (ROOT / "docs" / "rollout.md").read_text()
SERVE, SHADOW, FIRST, HALF, ALL, BACK = re.findall(r"^```sh\n(.*?)^```", PAGE, re.M | re.S)


@pytest.mark.long
def test_the_rollout_goes_from_a_shadow_run_to_a_verdict_and_back(terminal):
    terminal.type(SERVE)
    service = terminal.service
    site = terminal.site.enter_context(FrontPage(service.url))
    threading.Thread(target=site.serve_forever, daemon=True).start()
    terminal.site.callback(site.shutdown)

    def type_with_readers(block):
        flags = f"--site {site.url} --service {service.url} --seed 0"
        return terminal.type(block.replace("readers.py", f"readers.py {flags}"))

    assert "old-order (100%, " in type_with_readers(SHADOW)
    type_with_readers(FIRST)
    with open(terminal.folder / "pages.csv", encoding="utf-8-sig") as file:
        assert {row["arm"] for row in csv.DictReader(file)} == {"old-order", "main"}
    assert re.search(r"old-order \(50%, [\d,]+ sessions\) Worse", type_with_readers(HALF))
    assert "Worse" in terminal.type(ALL)

    request = {"items": [{"id": n, "signals": {"click": n / 10}} for n in (1, 2)]}
    assert service.rank(request)["ranking"] == [2, 1]
    terminal.type(BACK)
    assert service.rank(request)["ranking"] == [1, 2]
