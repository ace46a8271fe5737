import json

import pytest

from tests.support.cases import NEWS_PLAN, early_in_the_day, news, write_lines
from tests.support.processes import eventually
from tests.support.site import Site

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.15}
PLAN = NEWS_PLAN | early_in_the_day() | {"commitments": [FRESH]}


def priced_by_job(service, after=0):
    prices = service.get("prices")
    return (
        prices["source"] == "job"
        and prices["version"] > after
        and prices["prices"]["fresh"] > 0
        and prices
    )


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.long
def test_serve_and_send_lead_to_prices_that_change_rankings(tmp_path, workers):
    with Site(tmp_path) as site:
        service = site.serve(PLAN, workers=workers)
        requests = news(300)
        before = [service.rank(each, dry_run=True)["ranking"] for each in requests[:10]]
        sent = site.run(
            "send", write_lines(tmp_path / "s.jsonl", requests), "--url", service.url, "--json"
        )
        assert json.loads(sent.stdout)["sent"] == 300
        eventually(lambda: priced_by_job(service), 60)
        assert before != [service.rank(each, dry_run=True)["ranking"] for each in requests[:10]]
        assert service.get("status")["sessions"] == 300
