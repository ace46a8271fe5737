"""The manual's `shell` blocks, with loopback in place of the machines that they name."""

import re
import shlex
import shutil
import subprocess

import pytest

from tests.support.cases import NEWS_PLAN, news
from tests.support.kubernetes import api_server
from tests.support.processes import PACERANK, ROOT, TOKEN, eventually, free_port, skip_without
from tests.support.site import Site


def blocks(page):
    return re.findall(r"^```shell\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def bash(site, text):
    site.plan_file(NEWS_PLAN).rename(site.folder / "plan.yaml")
    command = ["bash", "-euo", "pipefail", "-c", text]
    result = subprocess.run(
        command, cwd=site.folder, env=site.environment(), capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_makefile_has_each_target_that_the_manual_names():
    manual = "".join(page.read_text() for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")))
    targets = set(re.findall(r"(?:^|`)make ([a-z-]+)(?: {2}|`| [A-Z])", manual, re.M))
    assert len(targets) > 5
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.long
def test_the_manuals_commands_start_a_serving_tier_and_a_job_on_ones_own_redis(tmp_path, own_redis):
    (block,) = blocks("docs/operations.md")
    port = free_port()
    block = re.sub(r"rediss://\S+", own_redis.url, block).replace("0.0.0.0", "127.0.0.1")
    *exports, serve, price = block.replace("9100", str(free_port())).splitlines()
    with Site(tmp_path) as site:
        token = bash(site, "\n".join([*exports, "echo $PACERANK_ADMIN_TOKEN"])).strip()
        site.variables |= {"PACERANK_REDIS_URL": own_redis.url, "PACERANK_ADMIN_TOKEN": token}
        service = site.service(
            [*PACERANK, *shlex.split(serve)[1:]], port, PACERANK_PORT=port
        ).wait()
        site.job(*shlex.split(price)[2:])
        service.admin.headers["authorization"] = f"Bearer {token}"
        eventually(lambda: service.get("status")["priced_at"], 90)


@pytest.mark.long
def test_the_manuals_commands_for_the_archive_and_dask_work(site, cluster):
    text = "".join(blocks("docs/scaling.md")).replace("/data/", f"{site.folder}/")
    text = text.replace("tcp://127.0.0.1:8786", cluster.scheduler_address)
    service = site.worker(NEWS_PLAN | {"period": "1000d"})
    for request in news(60):
        service.rank(request)
    eventually(lambda: service.metrics()["pacerank_sample_logged_total"] == 60)
    text = re.sub(r"^(pacerank price.*)", r"\1 --once", text, flags=re.M)
    assert "60 sessions, solved" in bash(
        site, text.replace("pacerank ", f"{shlex.join(PACERANK)} ")
    )
    assert not any("Dask" in warning for warning in service.get("status")["warnings"])


def test_compose_is_given_all_that_it_asks_for(tmp_path):
    """With no Docker engine, compose only gets as far as reading its configuration."""
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    block = blocks("docs/deployment.md")[0].replace(
        "docker compose up --build", f"{skip_without('docker-compose')} config"
    )
    with Site(tmp_path) as site:
        assert f"{tmp_path}/plan.yaml" in bash(site, block)


@pytest.mark.long
def test_kubectl_applies_the_manifests(site):
    shutil.copytree(ROOT / "deploy", site.folder / "deploy")
    kubectl = skip_without("kubectl")
    with api_server(site) as api:
        flags = f"--kubeconfig /dev/null --cache-dir cache --server {api.base_url}"
        flags += f" --token {TOKEN} --insecure-skip-tls-verify"
        bash(site, blocks("docs/deployment.md")[1].replace("kubectl ", f"{kubectl} {flags} "))
        assert len(api.get("/apis/apps/v1/namespaces/default/deployments").json()["items"]) == 2
