"""Open the store that an earlier release wrote, with a worker of this release.

A test file names its store in `STORE_FILE`. If receipts were sealed, its `RECORDED` has their `secret`.
"""

import pytest

from tests.support.site import Clock, Site
from tests.support.stored import load_store

NAMESPACE = "recorded"  # receipts open only in the namespace that sealed them


@pytest.fixture
def stored_site(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url, NAMESPACE) as site:
        yield site


@pytest.fixture
def clock(request, own_redis):
    """Loads the store, and stands at the time when that was recorded."""
    return Clock(load_store(own_redis.client, NAMESPACE, request.module.STORE_FILE))


@pytest.fixture
def service(request, stored_site, clock):
    if secret := request.module.RECORDED.get("secret"):
        return stored_site.worker(None, clock, receipt_keys="," + secret)
    return stored_site.worker(None, clock)
