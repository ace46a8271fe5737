import shutil
import signal
import socket
import stat
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from pacerank_cli.supervisor import listen
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.load import Load
from tests.support.processes import eventually
from tests.support.site import Site


@pytest.fixture
def embedded(tmp_path):
    with Site(tmp_path) as site:
        yield site


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def test_sigterm_under_load_loses_nothing(site):
    service = site.serve(NEWS_PLAN, "--flush-every", "60s", workers=2)
    with Load(service, [PAIR], clients=4) as load:
        load.more(200)
        assert service.stop() == 0
    assert site.worker().get("status")["sessions"] == load.answered


@pytest.mark.long
def test_sigkill_loses_only_what_was_not_flushed_and_the_worker_is_replaced(site):
    service = site.serve(NEWS_PLAN, "--flush-every", "60s")
    for _ in range(30):
        service.rank(PAIR)
    assert service.get("status")["sessions"] == 30  # this flushes
    service.rank(PAIR)
    (site.folder / "plan.json").write_text("a draft that nobody has asked to publish")
    service.children("app.server")[0].kill()
    eventually(lambda: service.rank(PAIR))
    assert service.get("status")["sessions"] == 31
    metrics = service.metrics()
    assert (metrics["pacerank_workers"], metrics["pacerank_rank_seconds_count", "sort"]) == (1, 32)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long
def test_the_embedded_mode_leaves_no_process_and_keeps_its_state(embedded, ending):
    service = embedded.serve(NEWS_PLAN, "--flush-every", "60s", PACERANK_ADMIN_TOKEN=None)
    token = embedded.folder / ".pacerank" / "admin-token"
    assert (
        stat.S_IMODE(token.stat().st_mode) == 0o600
        and token.read_text().strip() not in service.log.read_text()
    )
    service.admin.headers["authorization"] = f"Bearer {token.read_text().strip()}"
    pushed = service.push({"a": 20})
    for _ in range(5):
        service.rank(PAIR)
    family = psutil.Process(service.popen.pid).children(recursive=True)
    assert len(family) >= 3
    service.stop(ending)
    eventually(lambda: all_ended(family), 60)

    again = embedded.serve(PACERANK_ADMIN_TOKEN=None)
    again.admin.headers.update(service.admin.headers)
    assert again.get("prices") == pushed and again.standing("a")["delivered"] == pytest.approx(0.5)
    assert (
        "5 sessions" in embedded.run("status", "--url", again.url, PACERANK_ADMIN_TOKEN=None).stdout
    )


@pytest.mark.long
def test_a_folder_or_port_in_use_is_refused_and_dead_children_are_restarted(embedded):
    service = embedded.serve(NEWS_PLAN)
    for flags, message in (
        (("--port", 0), "in use by another pacerank"),
        (("--port", service.port, "--data-dir", "other"), "Address already in use"),
    ):
        result = embedded.run("serve", "--plan", "plan.json", *flags)
        assert (
            result.returncode == 1 and message in result.stderr and result.stderr.count("\n") == 1
        )
    with Load(service, [PAIR]) as load:
        load.more()
        for word in ("valkey-server", "pricing_job"):
            service.children(word)[0].kill()
        killed = time.time()
        eventually(
            lambda: service.children("pricing_job") and "store ended" in service.log.read_text()
        )
        load.more()
    eventually(lambda: service.get("status")["sessions"] == load.answered)
    eventually(lambda: service.get("prices")["source"] == "job", 60)
    assert not load.failures and service.children("pricing_job")[0].create_time() > killed - 2


def test_replies_are_not_held_back_for_an_acknowledgement():
    with listen("127.0.0.1", 0) as listener, socket.create_connection(listener.getsockname()):
        accepted, _ = listener.accept()
        with accepted:
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.long
def test_serving_goes_on_when_its_temporary_folders_are_deleted(tmp_path):
    with Site(tmp_path) as site:
        deep = tmp_path / (
            "d" * 100
        )  # too long for a socket, which then goes in the temporary folder
        short = tempfile.mkdtemp()
        site.callback(shutil.rmtree, short, ignore_errors=True)
        service = site.serve(NEWS_PLAN, "--data-dir", deep, workers=2, TMPDIR=short)
        service.rank(PAIR)
        service.get("status")
        (folder,) = Path(short).glob("pacerank-*")
        shutil.rmtree(folder)
        service.children("app.server")[0].kill()
        eventually(lambda: service.metrics()["pacerank_workers"] == 2)
        assert eventually(lambda: service.push({"a": 20}))["prices"] == {"a": 20}
        assert service.rank(PAIR)["ranking"] == [2, 1]
        assert service.get("status")["sessions"] == 2
