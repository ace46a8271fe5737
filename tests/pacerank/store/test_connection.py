import re

import pytest
import trustme

from pacerank import Plan
from pacerank.errors import StoreError
from pacerank.store.store import Store
from tests.support.cases import NEWS_PLAN
from tests.support.processes import Redis, eventually, free_port, needs

PLAN = Plan.from_dict(NEWS_PLAN)


def test_a_password_and_tls_work_and_errors_do_not_reveal_the_password(tmp_path):
    needs("redis-server")
    authority = trustme.CA()
    port = free_port()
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


def test_each_way_in_which_sentinel_fails_is_named(tmp_path, own_redis):
    needs("redis-server")
    authority = trustme.CA()
    port = free_port()
    certificate = tmp_path / "own.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(certificate)
    rules = [
        f"sentinel monitor site 127.0.0.1 {own_redis.port} 1",
        f"sentinel monitor gone 127.0.0.1 {free_port()} 2",
        "sentinel down-after-milliseconds gone 100",
        "user pinger on >pass +ping",
        "user least on >pass +sentinel|masters",
        f"tls-port {port}\ntls-auth-clients no\ntls-cert-file {certificate}\ntls-key-file {certificate}\n",
    ]
    with Redis(tmp_path / "sentinel", sentinel="\n".join(rules)) as sentinel:
        start = f"redis+sentinel://127.0.0.1:{sentinel.port}"
        login = f"{start}/site?sentinel_password=pass&sentinel_username="
        assert Store(f"{login}least").snapshots.read() is None
        eventually(lambda: sentinel.client.sentinel_master("gone")["is_sdown"])
        for url, cause in (
            (f"rediss+sentinel://127.0.0.1:{port}/site", "certificate is not trusted"),
            (f"{login}pinger", "sentinel|masters"),
            (f"{login}nobody", "sentinel_password"),
            (f"{start}/sit", 'no master "sit"; did you mean "site"'),
            (f"{start}/gone", "is down"),
            (f"redis+sentinel://127.0.0.1:{free_port()}/site", "refused"),
            (f"redis+sentinel://127.0.0.1:{own_redis.port}/site", "not a Sentinel"),
        ):
            with pytest.raises(StoreError, match=re.escape(cause)):
                Store(url).snapshots.read()
