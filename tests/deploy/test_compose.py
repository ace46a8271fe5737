"""The compose file's own commands, run as plain processes on loopback."""

import re
import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from tests.support.cases import news
from tests.support.processes import (
    PACERANK,
    ROOT,
    TOKEN,
    Redis,
    eventually,
    free_port,
    skip_without,
)
from tests.support.site import Site

TEXT = (ROOT / "docker-compose.yml").read_text()


def test_no_secret_is_built_in_and_every_service_has_a_health_check():
    services = YAML().load(TEXT)["services"]
    assert all("healthcheck" in service for service in services.values())
    secrets = [
        v
        for s in services.values()
        for k, v in s.get("environment", {}).items()
        if re.search("TOKEN|PASSWORD|AUTH", k)
    ]
    assert len(secrets) == 6 and all(
        re.fullmatch(r"\$\{\w+:(\?.*|-)\}", value) for value in secrets
    )


@pytest.mark.long
def test_the_commands_and_health_checks_work_together(tmp_path):
    values = {"REDIS_PASSWORD": "secret", "PACERANK_ADMIN_TOKEN": TOKEN}
    port = free_port()
    metrics = free_port()
    text = re.sub(r"\$\{(\w+):[^}]*\}", lambda match: values.get(match[1], ""), TEXT)
    text = text.replace("/etc/pacerank/plan.yaml", str(ROOT / "examples" / "publishers.yaml"))
    text = (
        text.replace("0.0.0.0", "127.0.0.1")
        .replace("8000", str(port))
        .replace("9100", str(metrics))
    )
    services = YAML().load(text)["services"]
    with (
        Redis(tmp_path / "redis", *services["redis"]["command"][1:]) as redis,
        Site(tmp_path) as site,
    ):
        for name in ("serve", "job"):
            variables = {
                k: v and v.replace("redis:6379", f"127.0.0.1:{redis.port}")
                for k, v in services[name]["environment"].items()
            }
            services[name]["process"] = site.service(
                [*PACERANK, *services[name]["command"]], port, PACERANK_PORT=port, **variables
            )
            check = [sys.executable, *services[name]["healthcheck"]["test"][2:]]
            eventually(
                lambda check=check: subprocess.run(check, capture_output=True).returncode == 0, 60
            )
        service = services["serve"]["process"]
        for request in news(50):
            service.rank(request)
        eventually(lambda: service.get("prices")["source"] == "job", 60)


def test_compose_reads_the_file_and_asks_for_each_secret():
    command = [skip_without("docker-compose"), "config", "--quiet"]
    names = re.findall(r"\$\{(\w+):\?", TEXT)
    for missing in (None, *set(names)):
        secrets = {name: "secret" for name in names if name != missing}
        result = subprocess.run(command, cwd=ROOT, env=secrets, capture_output=True, text=True)
        assert f"set {missing}" in result.stderr if missing else result.returncode == 0
