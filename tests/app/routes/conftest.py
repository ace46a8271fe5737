import uuid

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, put_plan
from tests.support.site import Site


@pytest.fixture(scope="module")
def running(tmp_path_factory, shared_redis):
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        yield site.worker(NEWS_PLAN)


@pytest.fixture
def service(running):
    """The module's worker, with a new commitment that nothing has been delivered to."""
    put_plan(running, FLOOR | {"where": {"publisher": ["A", uuid.uuid4().hex]}})
    running.admin.delete("/admin/prices/hold")
    return running
