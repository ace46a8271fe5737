from contextlib import ExitStack

import pytest

from pacerank import InputError, Plan
from pacerank.store.store import Store
from tests.support.cases import NEWS_PLAN
from tests.support.processes import Redis


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("localhost:6379", "must start with"),
        ("redis+other://x", "must start with"),
        ("redis://x:port", "a port is not a number"),
        ("redis+sentinel://x:1", "name the master"),
        ("redis://:hunter2/x@host:6379", "write / as %2F"),
        ("redis://:12#hunter2@host:6379", "# as %23"),
        ("redis://:hunter2@a:1,b:2", "several hosts"),
        ("redis://:hunter2@host/site", "the number of a database"),
        ("redis://host?decode_responses=true", '"decode_responses" cannot be set'),
        ("redis://host?encoding=utf-16", '"encoding" cannot be set'),
        ("redis://host?retry=3", '"retry" cannot be set'),
        ("redis+cluster://host?ssl=true", "start the URL with rediss"),
        (
            "rediss+sentinel://host/site?ssl_ca_certs=/no/ca.pem",
            'ssl_ca_certs: no file "/no/ca.pem"',
        ),
        ("redis://host?ssl_ca_certs=/x", "needs TLS"),
        ("redis+sentinel://host/site?sentinel_pasword=hunter2", 'did you mean "sentinel_password"'),
    ],
)
def test_a_mistake_in_the_url_is_named_without_revealing_the_password(url, cause):
    with pytest.raises(InputError, match=r"^--redis-url") as caught:
        Store(url)
    assert cause in str(caught.value) and "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("rule", "query"),
    [
        ("requirepass p%41ss", "sentinel_password=p%2541ss"),
        (
            "user default off\nuser watcher on >pass +@all",
            "sentinel_username=watcher&sentinel_password=pass",
        ),
    ],
)
def test_sentinel_has_a_login_of_its_own(tmp_path, own_redis, rule, query):
    with ExitStack() as stack:
        watch = f"sentinel monitor site 127.0.0.1 {own_redis.port} 1\n{rule}\n"
        sentinel = stack.enter_context(Redis(tmp_path / "sentinel", sentinel=watch))
        store = Store(f"redis+sentinel://127.0.0.1:{sentinel.port}/site?{query}")
        assert store.snapshots.seed(Plan.from_dict(NEWS_PLAN), 1.0).version == 1
