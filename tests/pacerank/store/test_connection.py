import pytest
import trustme

from pacerank import Plan
from pacerank.errors import StoreError
from pacerank.store.store import Store
from tests.support.cases import NEWS_PLAN
from tests.support.processes import Redis, free_port, needs

PLAN = Plan.from_dict(NEWS_PLAN)


def test_a_password_and_tls(tmp_path):
    needs("redis-server")
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own.pem"
    )
    files = ("--tls-cert-file", tmp_path / "own.pem", "--tls-key-file", tmp_path / "own.pem")
    with Redis(
        tmp_path / "r",
        "--requirepass",
        "p@ss",
        "--tls-port",
        port,
        "--tls-auth-clients",
        "no",
        *files,
    ):
        trusted = f"127.0.0.1:{port}?ssl_ca_certs={tmp_path / 'ca.pem'}"
        assert Store(f"rediss://:p%40ss@{trusted}").snapshots.seed(PLAN, 1.0).version == 1
        for url, cause in (
            (f"rediss://:hunter2@{trusted}", "password"),
            (f"rediss://:hunter2@127.0.0.1:{port}", "certificate"),
        ):
            with pytest.raises(StoreError, match=cause) as caught:
                Store(url).snapshots.read()
            assert "hunter2" not in str(caught.value)


def test_an_eviction_policy_that_can_drop_the_ledger_is_warned_of(own_redis):
    connection = Store(own_redis.url).connection
    assert connection.eviction_warning() is None
    own_redis.client.config_set("maxmemory-policy", "volatile-lru")
    assert "volatile-lru" in connection.eviction_warning()
