import os

import pytest
from distributed import LocalCluster

from tests.support.cases import NEWS_PLAN, news
from tests.support.processes import eventually, free_port
from tests.support.site import Clock

FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.2}


@pytest.fixture
def archived(site):
    """A service, and the settings of a job that prices on its archive."""
    service = site.worker(NEWS_PLAN | {"period": "1000d", "commitments": [FRESH]})
    for request in news(60):
        service.rank(request)
    eventually(lambda: service.metrics()["pacerank_sample_logged_total"] == 60)
    site.price_once(archive=str(site.folder / "archive"))
    return service, {"archive": str(site.folder / "archive"), "from_archive": True}


def dask(port, workers):
    local = {"host": "127.0.0.1", "processes": False, "protocol": "tcp", "dashboard_address": None}
    quiet = {"dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, scheduler_port=port, scheduler_kwargs=quiet, **local)


def test_a_file_that_cannot_be_read_is_left_out_and_warned_of(site, archived):
    service, settings = archived
    (good,) = (site.folder / "archive").glob("*/*.parquet")
    good.with_stem(str(int(good.stem) - 1)).touch()
    good.with_stem(str(int(good.stem) - 2)).write_bytes(good.read_bytes()[:500])
    assert site.price_once(**settings)["fresh"] > 0
    assert "cannot be read" in service.get("status")["warnings"][0]


def test_a_file_is_on_disk_before_it_has_its_name(site, monkeypatch, request):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    request.getfixturevalue("archived")
    (file,) = (site.folder / "archive").glob("*/*.parquet")
    assert synced == [file.stat().st_ino, file.parent.stat().st_ino]


@pytest.mark.long
def test_the_job_prices_on_without_dask_and_returns_to_it(site, archived):
    (service, settings) = archived
    port = free_port()
    clock = Clock()
    job = site.pricing(clock, scheduler=f"tcp://127.0.0.1:{port}", **settings)

    def warnings():
        clock.now += 20
        assert job.tick(force=True) in ("published", "unchanged")
        return " ".join(service.get("status")["warnings"])

    with dask(port, 0):
        assert "it has no workers" in warnings()
    for _ in range(2):
        with dask(port, 1):
            assert warnings() == ""
        assert "Dask failed" in warnings()


@pytest.mark.long
def test_a_job_stops_on_sigterm_while_dask_has_no_workers(site, archived):
    port = free_port()
    with dask(port, 0) as cluster:
        flags = ("--archive", archived[1]["archive"], "--from-archive")
        job = site.job(*flags, "--scheduler", cluster.scheduler_address)
        eventually(lambda: cluster.scheduler.tasks, 60)
        assert job.stop() == 0
