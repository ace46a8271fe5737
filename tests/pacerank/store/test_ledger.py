"""The store's contract, on one server and on a Redis Cluster."""

import json
import time
import uuid
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import trustme

from app.worker.ledger import WorkerLedger
from pacerank import InputError, Plan
from pacerank.delivery.projection import JobReport
from pacerank.errors import StoreError
from pacerank.pacing.policy import Memory
from pacerank.plan.periods import Span
from pacerank.store.sample import record_of
from pacerank.store.store import Store
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import Redis, eventually, free_port, needs

PLAN = Plan.from_dict(NEWS_PLAN)
PERIOD = Span(time.time() - 100, time.time() + 3600)


@pytest.fixture(scope="module")
def cluster_url(tmp_path_factory):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        options = ("--cluster-enabled", "yes", "--cluster-port")
        nodes = [
            stack.enter_context(Redis(tmp_path_factory.mktemp("node"), *options, bus))
            for bus in buses
        ]
        for number, node in enumerate(nodes):
            node.client.execute_command(
                "CLUSTER ADDSLOTSRANGE", number * 16384 // 3, (number + 1) * 16384 // 3 - 1
            )
            node.client.execute_command("CLUSTER MEET", "127.0.0.1", nodes[0].port, buses[0])
        eventually(
            lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes)
        )
        yield "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes[:2])


@pytest.fixture(params=["single", "cluster"])
def store(request, shared_redis):
    url = shared_redis.url if request.param == "single" else request.getfixturevalue("cluster_url")
    return Store(url, uuid.uuid4().hex)


def served(ledger, sessions):
    ledger.entry(PERIOD).sums["sessions"] = ledger.entry(PERIOD).sums.get("sessions", 0) + sessions
    return ledger.packed()


def test_concurrent_writers_each_get_a_version(store):
    store.snapshots.seed(PLAN, 1.0)

    def add_one(_):
        return store.snapshots.change(
            lambda old: old.pushed(time.time(), {"a": old.prices["a"] + 1}, None, "operator")
        )

    with ThreadPoolExecutor(4) as pool:
        assert sorted(each.version for each in pool.map(add_one, range(40))) == list(range(2, 42))
    assert store.snapshots.read().prices == {"a": 40} and len(store.snapshots.history()) == 41


def test_a_stalled_job_cannot_publish(store):
    first = store.snapshots.seed(PLAN, 1.0)
    assert store.job_state.lease("one", 5) and not store.job_state.lease("two", 5)
    assert not store.snapshots.swap(first, first.priced(2.0, {"a": 1}), lease="two")
    assert (
        not store.job_state.save("two", b"", JobReport(0, 0, 0), None)
        and store.job_state.report() is None
    )
    held = store.snapshots.change(lambda old: old.pushed(2.0, {"a": 7}, None, "operator"))
    assert not store.snapshots.swap(first, first.priced(3.0, {"a": 1}), lease="one")
    assert store.snapshots.read() == held


def test_a_store_that_lost_versions_is_mended_forward(store):
    first = store.snapshots.seed(PLAN, 1.0)
    lost = first.pushed(2.0, {"a": 7}, None, "operator")
    for now in (3.0, 4.0):  # another version 2, and then a 3
        store.snapshots.change(lambda old, now=now: old.priced(now, {"a": 1}))
    mended = store.snapshots.follow(lost)
    assert (mended.version, mended.prices, mended.is_held(9.0)) == (4, {"a": 7}, True)


def test_a_repeated_or_late_write_does_not_count_twice(store):
    ledger, now = WorkerLedger(), time.time()
    early, late = served(ledger, 3), served(ledger, 4)
    for stamp, books in ((now, early), (now + 1, late), (now + 1, late), (now, early)):
        store.ledger.write(ledger.writer, stamp, books)
    assert store.ledger.progress(PERIOD).sessions == 7


def test_folding_is_exact_even_if_the_worker_comes_back(store):
    gone, back, live, now = WorkerLedger(), WorkerLedger(), WorkerLedger(), time.time()
    for ledger, sessions, stamp in ((gone, 1, now - 900), (back, 10, now - 900), (live, 100, now)):
        store.ledger.write(ledger.writer, stamp, served(ledger, sessions))
    assert store.ledger.fold(now - 600) == 2 and store.ledger.progress(PERIOD).sessions == 111
    back.restart(store.ledger.write(back.writer, now, served(back, 1000)))
    assert store.ledger.write(back.writer, now, back.packed()) == 2
    assert store.ledger.progress(PERIOD).sessions == 1111


def test_a_retried_claim_wins_again_and_a_repeat_loses(store):
    assert store.ledger.claim([("e1", "t1"), ("e1", "t2"), ("e2", "t3")], 60) == [True, False, True]
    assert store.ledger.claim([("e1", "t1"), ("e2", "t4")], 60) == [True, False]


def test_the_sample_is_bounded_in_count_and_bytes(store):
    record = record_of(json.dumps(PAIR).encode(), time.time(), 2.0)
    assert store.sample.append([record] * 700, 600, 10**9) == 100
    ids = store.sample.read(PLAN).ids
    store.sample.thin(ids[:10], {ids[-1]: 9.0})
    assert store.sample.read(PLAN).table.weights.tolist() == [2.0] * 589 + [9.0]
    store.sample.append([record], 600, 50 * len(record))
    assert store.sample.size() == 50 * len(record) and store.sample.halve() == 25


def test_a_record_from_a_later_release_is_refused_and_left_alone(shared_redis):
    shared_redis.client.hset("{later}:snapshot", mapping={"stamp": "1", "data": b"\x02"})
    with pytest.raises(StoreError, match="format 2; this release reads 1"):
        Store(shared_redis.url, "later").snapshots.seed(PLAN, 1.0)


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


@pytest.mark.parametrize(
    "url",
    ["localhost:6379", "http://x", "redis://x:port", "redis+sentinel://x:1", "redis+other://x"],
)
def test_a_bad_url_is_named(url):
    with pytest.raises(InputError, match="--redis-url"):
        Store(url)


def test_a_store_in_format_1_opens_whole(shared_redis):
    """The file is never rewritten. A new format adds a file and a test beside these."""
    stored = json.loads(Path(__file__).with_name("format_1.json").read_text())
    for command, key, *words in stored["commands"]:
        shared_redis.client.execute_command(command, f"{{old}}:{key}", *map(b64decode, words))
    store = Store(shared_redis.url, "old")
    snapshot = store.snapshots.read()
    progress = store.ledger.progress(snapshot.plan.calendar.period_at(stored["time"]))
    assert snapshot.prices == {"a": 20, "flight": 1} and snapshot.is_held(stored["time"])
    assert [progress.delivered(each) for each in snapshot.plan.commitments] == pytest.approx(
        [1, 1.2]
    )
    assert progress.sessions == len(store.sample.read(snapshot.plan).table) == 12
    assert store.job_state.memory(Memory).calibrations and store.job_state.report().sessions == 12
    assert len(store.snapshots.history()) == 2 and store.job_state.trace()
