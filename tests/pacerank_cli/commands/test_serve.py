import json

import pytest

from tests.support.cases import (
    FRESH_PLAN,
    early_in_the_day,
    news,
    priced_by_job,
    write_lines,
)
from tests.support.processes import eventually
from tests.support.site import Site

PLAN = FRESH_PLAN | early_in_the_day()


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
