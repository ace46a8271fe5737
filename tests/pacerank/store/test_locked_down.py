"""Redis with the rights that the manual asks for, and no others."""

import re
import threading

import pytest
import redis

from pacerank.store.store import Store
from tests.support.cases import FLOOR, SEEN_PLAN, events_of, news
from tests.support.processes import ROOT, Redis, eventually, free_port
from tests.support.site import Site

CAP = FLOOR | {
    "name": "cap",
    "signal": "impression",
    "at_least": None,
    "at_most": 500,
    "hard": True,
}
PLAN = SEEN_PLAN | {"learn": {"click": {}}, "commitments": [*SEEN_PLAN["commitments"], CAP]}
KEYLESS = {"TIME", "INFO"}


def least_rights():
    """The words after `ACL SETUSER pacerank on >password` in the manual."""
    manual = (ROOT / "docs" / "redis.md").read_text()
    return re.search(r"^ACL SETUSER pacerank on >\S+(.*?)```", manual, re.M | re.S)[1].split()


def login(server, *rights):
    server.client.execute_command("ACL", "SETUSER", "pacerank", "on", ">secret", *rights)
    return server.url.replace("://", "://pacerank:secret@") + "/1"


def use_everything(site, server):
    first = site.worker(PLAN)
    second = site.worker(PLAN)
    job = site.pricing()
    for wiped in (False, True):
        for number, request in enumerate(news(30)):
            receipts = first.rank(request)["receipts"]
            events = events_of(receipts, "click")["events"]
            events.append(
                {"id": f"{wiped}{number}", "signal": "click", "attributes": {"publisher": "A"}}
            )
            second.http.post("/feedback", json={"events": events}).raise_for_status()
        first.get("status"), second.get("status"), job.tick(force=True)
        if not wiped:
            server.client.flushall()
            eventually(lambda: first.get("status")["sessions"] == 30 and job.tick(force=True))
    assert eventually(lambda: first.standing("cap")["delivered"] > 0 or not first.rank(news(1)[0]))
    first.admin.post("/admin/commitments/cap/pause").raise_for_status()
    for route in (
        "history",
        "audit",
        "plan/history",
        "prices/history",
        "trace",
        "sample/page",
        "learning/items",
    ):
        first.get(route)
    return first


def test_the_least_rights_are_the_commands_that_the_scripts_call():
    sources = "".join(path.read_text() for path in (ROOT / "pacerank" / "store").glob("*.py"))
    called = {f"+{name.lower()}" for name in re.findall(r"redis\.p?call\('(\w+)'", sources)}
    assert set(least_rights()) == called | {
        "~{pacerank}:*",
        "+eval",
        "+evalsha",
        "+wait",
        "+ping",
        "+select",
    }


@pytest.mark.long
def test_a_site_runs_on_the_least_rights_and_its_scripts_declare_their_keys(tmp_path, own_redis):
    url = login(own_redis, *least_rights())
    lines = []
    watcher = redis.Connection(host="127.0.0.1", port=own_redis.port, protocol=2, socket_timeout=60)
    watcher.send_command("MONITOR")
    watcher.read_response()

    def watch():
        while b'"ECHO"' not in (line := watcher.read_response()):
            lines.append(line.decode())

    (thread := threading.Thread(target=watch)).start()
    with Site(tmp_path, url) as site:
        use_everything(site, own_redis)
    own_redis.client.echo("done")
    thread.join()
    assert {entry["object"] for entry in own_redis.client.acl_log(100)} <= {"client|setinfo"}
    declared = set()
    undeclared = set()
    for line in lines:
        command, *words = re.findall(r'"((?:[^"\\]|\\.)*)"', line)
        if command in ("EVAL", "EVALSHA"):
            declared = set(words[2 : 2 + int(words[1])])
        elif " lua] " in line and command not in KEYLESS:
            keys = {"MGET": words, "BITOP": words[1:]}.get(command, words[:1])
            undeclared |= {re.sub(r"[\da-f]{4,}", "*", key) for key in set(keys) - declared}
    assert len(lines) > 1000 and not undeclared


@pytest.mark.long
def test_without_the_info_command_a_warning_is_given_and_a_reconnection_counts_as_a_failover(
    tmp_path, own_redis, caplog
):
    url = login(own_redis, "~*", "+@all", "-@dangerous")
    with Site(tmp_path, url) as site:
        assert not site.worker(PLAN).get("status")["warnings"]
        assert "may not run INFO" in caplog.text
    ledger = Store(url).ledger
    assert ledger.epoch().seconds < 0.1
    first = eventually(lambda: (epoch := ledger.epoch()).seconds > 0.2 and epoch)
    own_redis.client.client_kill_filter(user="pacerank")
    second = eventually(ledger.epoch)
    assert second.name != first.name and second.seconds < first.seconds


def test_without_the_info_command_a_write_still_waits_for_a_replica(own_redis):
    Store(login(own_redis, "~*", "+@all", "-@dangerous")).connection.wait_for_replica(0.01)
    assert "cmdstat_wait" in own_redis.client.info("commandstats")


@pytest.mark.long
def test_a_slot_that_is_being_moved_is_named_and_nothing_is_lost(tmp_path):
    options = ("--cluster-enabled", "yes", "--cluster-port")

    buses = free_port(), free_port()
    with (
        Redis(tmp_path / "a", *options, buses[0]) as old,
        Redis(tmp_path / "b", *options, buses[1]) as new,
    ):
        ask_old, ask_new = (server.client.execute_command for server in (old, new))
        ask_old("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        ask_old("CLUSTER", "MEET", "127.0.0.1", new.port, buses[1])
        for ask in (ask_old, ask_new):
            eventually(lambda ask=ask: b"cluster_state:ok" in ask("CLUSTER", "INFO"))
        for server in (old, new):
            url = login(server, *least_rights(), "+cluster|slots", "+command", "+asking")
        with Site(tmp_path, url.replace("redis:", "redis+cluster:").removesuffix("/1")) as site:
            service = site.worker(SEEN_PLAN)
            slot = ask_old("CLUSTER", "KEYSLOT", "{pacerank}")
            ids = [ask("CLUSTER", "MYID") for ask in (ask_old, ask_new)]
            ask_new("CLUSTER", "SETSLOT", slot, "IMPORTING", ids[0])
            ask_old("CLUSTER", "SETSLOT", slot, "MIGRATING", ids[1])
            service.rank(news(1)[0])
            trouble = eventually(lambda: service.app.worker.trouble)
            assert "is being moved to another node" in trouble
            keys = ask_old("CLUSTER", "GETKEYSINSLOT", slot, 1000)
            ask_old("MIGRATE", "127.0.0.1", new.port, "", 0, 5000, "KEYS", *keys)
            for ask in (ask_new, ask_old):
                ask("CLUSTER", "SETSLOT", slot, "NODE", ids[1])
            eventually(lambda: service.get("status")["sessions"] == 1)
