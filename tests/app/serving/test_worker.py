import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.host.shared_memory import FOLDER_VARIABLE
from app.serving.worker import Worker
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.load import Load
from tests.support.processes import eventually


def test_no_reply_mixes_two_versions(site):
    """Each version lifts one of three items, and lifts it through two prices at once."""
    floors = [FLOOR | {"name": f"{key}{n}", "where": {key: n}} for key in "pq" for n in range(3)]
    items = [
        {"id": n, "signals": {"dwell": 0, "click": 1}, "attributes": {"p": n, "q": n}}
        for n in range(3)
    ]
    items.append({"id": "plain", "signals": {"dwell": 1.5}})
    service = site.serve({"objective": "dwell", "commitments": floors}, workers=2)
    winners = {1: "plain"}

    def push(winner):
        for _ in range(25):
            pushed = service.push(
                {each["name"]: float(each["name"][1] == str(winner)) for each in floors}
            )
            winners[pushed["version"]] = winner
            load.more(3)

    with Load(service, [{"items": items}], clients=3, pause=0) as load:
        pushers = [threading.Thread(target=push, args=(n,)) for n in range(3)]
        for step in ("start", "join"):
            for each in pushers:
                getattr(each, step)()
    replies = [reply for of_client in load.replies for reply in of_client]
    assert (
        sorted(winners) == list(range(1, 77)) and len({r["prices_version"] for r in replies}) > 10
    )
    assert all(reply["ranking"][0] == winners[reply["prices_version"]] for reply in replies)
    assert load.versions_never_fell() and not load.failures


LARGE_PLAN = NEWS_PLAN | {
    "commitments": [FLOOR | {"name": f"p{n}", "where": {"publisher": n}} for n in range(150)]
}


@pytest.fixture
def siblings(site, tmp_path, monkeypatch):
    """Two workers of one host."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "host"))
    return site.worker(NEWS_PLAN), site.worker()


def test_no_worker_of_a_host_compiles_a_large_plan_on_its_event_loop(siblings, monkeypatch):
    editor, sibling = siblings
    compile_plan = Worker._compile
    compiled = []
    may_finish = threading.Event()

    def compile_slowly_in_the_sibling(worker, snapshot):
        is_on_the_loop = threading.current_thread() in (editor._thread, sibling._thread)
        if worker is sibling.app.worker and not is_on_the_loop:
            may_finish.wait(60)
        result = compile_plan(worker, snapshot)
        compiled.append((worker, is_on_the_loop))
        return result

    def versions():
        return [host.rank(PAIR)["prices_version"] for host in siblings]

    monkeypatch.setattr(Worker, "_compile", compile_slowly_in_the_sibling)
    monkeypatch.setattr("app.serving.worker._WAIT_FOR_SIBLINGS", 60, raising=False)
    with ThreadPoolExecutor(1) as pool:
        edit = pool.submit(editor.admin.put, "/admin/plan", json=LARGE_PLAN)
        eventually(lambda: compiled)
        meanwhile = versions() + versions()
        may_finish.set()
        edit.result().raise_for_status()
    assert versions() == [2, 2]
    assert compiled == [(editor.app.worker, False), (sibling.app.worker, False)]
    assert meanwhile == [1, 1, 1, 1]


def test_a_sibling_that_is_cut_off_does_not_hold_a_large_plan_back(siblings, monkeypatch):
    editor, sibling = siblings
    monkeypatch.setattr("app.serving.worker._WAIT_FOR_SIBLINGS", 0.05)
    monkeypatch.setattr(sibling.app.worker.store.snapshots, "follow", lambda known: known)
    editor.admin.put("/admin/plan", json=LARGE_PLAN).raise_for_status()
    assert [host.rank(PAIR)["prices_version"] for host in siblings] == [2, 2]
