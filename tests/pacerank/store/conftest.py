"""The store's contract is tested on one server and on a Redis Cluster."""

import uuid
from contextlib import ExitStack

import pytest

from pacerank.store.store import Store
from tests.support.processes import Redis, eventually, free_port


@pytest.fixture(scope="session")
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
