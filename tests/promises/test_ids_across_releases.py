"""An id counts once between this release and an earlier one, whose own code is taken from the history."""

import subprocess
import time
import types
from itertools import count

import pytest

from pacerank.store import claims, ledger
from pacerank.store.ledger import GONE_AFTER, WORKERS, WRITER_NAME
from tests.support.processes import ROOT

NOW = time.time()
# How each release names its workers, and what its claims import that is now different.
RELEASES = {
    "9dfa0e1": ("2-r", {"WRITER_NAME": "2-r", "FORMAT_1_GONE_AFTER": 3600.0}),
    "da7026d": ("2-rp", {"CLAIMANT_PREFIX": "2-r"}),
}


class Claimant:
    def __init__(self, module, prefix, connection, client):
        self._module = module
        self._claims = module.Claims(connection)
        self._name = f"{prefix}0123456789abcdef"
        self._serials = count(1)
        client.zadd(connection.key(WORKERS), {self._name: NOW})

    def new_among(self, ids, now=NOW):
        events = [self._module.EventId("click", each) for each in ids]
        batch = self._module.Batch(self._name, next(self._serials), events)
        outcomes = self._claims.claim(batch, 7200, now)
        return "".join(each for each, is_new in zip(ids, outcomes) if is_new)


@pytest.fixture(params=RELEASES)
def old(request, site, shared_redis):
    path = f"{request.param}:pacerank/store/claims.py"
    source = subprocess.run(["git", "show", path], cwd=ROOT, capture_output=True)
    if source.returncode:
        pytest.skip(f"this copy of the source lacks commit {request.param}")
    prefix, constants = RELEASES[request.param]
    module = types.ModuleType(claims.__name__)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in constants.items():
            patch.setattr(ledger, name, value, raising=False)
        exec(source.stdout, module.__dict__)
    return Claimant(module, prefix, site.store.connection, shared_redis.client)


@pytest.fixture
def new(site, shared_redis):
    return Claimant(claims, WRITER_NAME, site.store.connection, shared_redis.client)


@pytest.mark.parametrize("old_first", [True, False])
def test_neither_release_counts_an_id_that_the_other_has_counted(old, new, old_first):
    first, second = (old, new) if old_first else (new, old)
    assert first.new_among("ab") == "ab"
    assert second.new_among("abcd") == "cd"
    assert first.new_among("abcde") == "e"
    assert second.new_among("abcde") == ""


def test_the_earlier_format_is_still_read_but_not_written_once_its_workers_are_gone(
    old, new, site, shared_redis
):
    assert old.new_among("a") + new.new_among("b") == "ab"
    assert new.new_among("abc", NOW + GONE_AFTER + 1) == "c"
    key = site.store.connection.key
    earlier = shared_redis.client.keys(key("events:2:ids:*"))
    assert len(earlier) == 2
    assert all(7200 < shared_redis.client.ttl(each) <= 9002 for each in earlier)
    assert not shared_redis.client.keys(key("event:*"))
