import sys

import pytest

from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import free_port


@pytest.mark.long
def test_plain_uvicorn_serves_the_app(site):
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "app.main:app", "--port", port, "--workers", 2]
    service = site.service(command, port, PACERANK_PLAN=site.plan_file(NEWS_PLAN)).wait(workers=2)
    for _ in range(10):
        assert service.http.post("/rank", json=PAIR, headers={"connection": "close"}).json()[
            "ranking"
        ] == [1, 2]
    assert service.metrics()["pacerank_rank_seconds_count", "sort"] == 10
